"""Carrying out a keyed request at most once, however often it is sent."""

import hashlib
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeVar

import msgspec
from django.db import IntegrityError

from flexledger.core.errors import Conflict, InvalidInput, Problem, quote
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import IdempotencyKey

MAX_KEY_LENGTH = 255

T = TypeVar("T")


class KeyReused(Conflict):
    code = "idempotency-key-reused"

    def __init__(self, key: str) -> None:
        super().__init__(f"the idempotency key {quote(key)} was used before, for a different request")


def check_key(key: str) -> None:
    if not (0 < len(key) <= MAX_KEY_LENGTH and key.isascii() and key.isprintable()):
        raise InvalidInput([Problem("idempotency key", f"must be 1 to {MAX_KEY_LENGTH} printable ASCII characters")])


def once(*, key: str | None, request: bytes, by: Actor, now: datetime, gives: type[T], act: Callable[[], T]) -> T:
    """The result of `act`, or the one kept from this key's first use. Call it while holding the operation's locks.

    A request that is refused keeps nothing, so its key can be used for the corrected request.
    """
    if key is None:
        return act()
    check_key(key)
    request_hash = hashlib.sha256(request).digest()
    if kept := IdempotencyKey.objects.filter(account=by.account, key=key).first():
        if bytes(kept.request_hash) != request_hash:
            raise KeyReused(key)
        return msgspec.json.decode(kept.result, type=gives)
    result = act()
    try:
        IdempotencyKey.objects.create(
            account=by.account, key=key, request_hash=request_hash, result=msgspec.json.encode(result), used_at=now
        )
    except IntegrityError:
        # The same request would have waited for the same locks, so whatever won this race was a different one.
        raise KeyReused(key) from None
    return result


KEPT_FOR = timedelta(days=7)


# Operations that keep their own keys write them last, under a chain's lock, and this writes them first. If the two
# shared a row, each could wait for the other.
ANSWERS = "answer:"


def forget_old_answers(*, now: datetime) -> None:
    """They may hold names and addresses, which must be erasable."""
    IdempotencyKey.objects.filter(account__startswith=ANSWERS, used_at__lt=now - KEPT_FOR).delete()
