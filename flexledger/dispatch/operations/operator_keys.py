"""API keys for the operator's own control systems."""

import secrets
from datetime import datetime

from django.contrib.auth.models import User

from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.values import Ref
from flexledger.dispatch.events.instructions import OperatorKeyIssued, OperatorKeyRevoked
from flexledger.dispatch.models import OperatorKey
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import keys


@checked
def issue_operator_key(*, staff: User, by: Actor, now: datetime) -> str:
    """The key itself, which is not kept and so cannot be shown again."""
    if not (staff.is_active and staff.is_staff):
        raise broken("operator-key", "only an active member of staff can hold a key")
    prefix = secrets.token_hex(keys.PREFIX_BYTES)
    key = keys.generate(prefix)
    with log.locked(log.MARKET):
        log.append([OperatorKeyIssued(prefix=prefix, staff_id=staff.pk)], by=by, at=now)
        OperatorKey.objects.create(prefix=prefix, staff=staff, hash=keys.hashed(key), issued_at=now)
    return key


@checked
def revoke_operator_key(*, prefix: Ref, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if OperatorKey.objects.filter(prefix=prefix, revoked_at=None).update(revoked_at=now):
            log.append([OperatorKeyRevoked(prefix=prefix)], by=by, at=now)
