"""Ending what lets someone in without their password: sessions, operator keys, links and a company account."""

from datetime import datetime

from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session

from flexledger.access import history, links
from flexledger.access.models import CompanyAccount
from flexledger.core.text import count
from flexledger.dispatch.models import OperatorKey
from flexledger.dispatch.operations.operator_keys import revoke_operator_key
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor


def operator_keys(user: User) -> list[str]:
    """The prefixes of those that are not revoked."""
    return list(OperatorKey.objects.filter(staff=user, revoked_at=None).values_list("prefix", flat=True))


def end_all(user: User, *, by: User | None, now: datetime) -> None:
    """With no `by`, it is the `create_admin` command."""
    links.withdraw(user)
    if CompanyAccount.objects.filter(user=user).delete()[0]:
        history.note(user, "Disconnected the company account", by=by, now=now)
    for session in Session.objects.filter(expire_date__gt=now):
        if session.get_decoded().get(SESSION_KEY) == str(user.pk):
            session.delete()
    with log.locked(log.MARKET):
        for prefix in (prefixes := operator_keys(user)):
            revoke_operator_key(prefix=prefix, by=Actor.staff(by.pk) if by else Actor.command("create_admin"), now=now)
    if prefixes:
        history.note(user, f"Revoked {count(len(prefixes), 'operator key')}", by=by, now=now)
