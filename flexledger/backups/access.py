"""Ending again the access that a restore has brought back. It is done on the server, since any account may be one."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

from django.contrib.auth.models import User

from flexledger.access import authenticators, credentials, history
from flexledger.core.errors import Problem, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.values import Name, Reason
from flexledger.dispatch.models import OperatorKey
from flexledger.dispatch.operations.operator_keys import revoke_operator_key
from flexledger.eventlog import log, restores
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import ApiKey, ProviderUser
from flexledger.registry.operations.accounts import remove_user
from flexledger.registry.operations.keys import revoke_api_key
from flexledger.registry.provider_roles import as_text


def _close(*, user: User, by: Actor, now: datetime) -> None:
    """The password goes too, since it may be one that was reset."""
    user.is_active = False
    user.set_unusable_password()
    user.save()
    authenticators.remove(user)
    for prefix in credentials.operator_keys(user):
        revoke_operator_key(prefix=prefix, by=by, now=now)
    credentials.end_all(user, by=None, now=now)
    history.note(user, "Closed by check_access", by=None, now=now)


def in_force(now: datetime) -> dict[str, tuple[str, Callable[..., None]]]:
    """By the name that the log gives it: whose each way in is, and what ends it."""
    found: dict[str, tuple[str, Callable[..., None]]] = {}
    for staff in User.objects.filter(is_active=True).prefetch_related("groups").order_by("id"):
        roles = ", ".join(["Superuser"] * staff.is_superuser + sorted(group.name for group in staff.groups.all()))
        found[f"staff:{staff.pk}"] = f"{history.name_of(staff)}: {roles}", partial(_close, user=staff)
    for own in OperatorKey.objects.filter(revoked_at=None).select_related("staff").order_by("issued_at"):
        found[f"operator-key:{own.prefix}"] = own.staff.username, partial(revoke_operator_key, prefix=own.prefix)
    for user in ProviderUser.objects.filter(is_active=True).select_related("provider", "person").order_by("id"):
        whose = f"{user.provider.ref}: {user} {user.person.email} ({as_text(user.roles or ()).lower()})"
        found[f"user:{user.id}"] = whose, partial(remove_user, user=user)
    for key in ApiKey.objects.select_related("provider", "user__person").order_by("provider_id", "issued_at"):
        if key.works_at(now):
            whose = ", ".join(map(str, filter(None, [key.provider.ref, key.user, key.name])))
            found[f"key:{key.prefix}"] = whose, partial(revoke_api_key, prefix=key.prefix)
    return found


@checked
def check_access(*, ended: Sequence[Name], reason: Reason | None, by: Actor, now: datetime) -> None:
    """With a `reason`, all that is left works in full again."""
    with log.locked(log.MARKET):
        found = in_force(now)
        refuse_if_any(Problem("--end", f"{quote(name)} is not in the list") for name in ended if name not in found)
        for name in dict.fromkeys(ended):
            found[name][1](by=by, now=now)
        if reason:
            restores.note_check(check=restores.Check.ACCESS, reason=reason, by=by, now=now)
