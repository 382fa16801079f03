"""Carrying out a keyed request at most once, however often it is sent."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from datetime import datetime, timedelta
from typing import Any, TypeVar

import msgspec
from django.db import IntegrityError, transaction

from flexledger.core.errors import Conflict, InvalidInput, Problem, Refusal, quote
from flexledger.eventlog import log
from flexledger.eventlog.models import IdempotencyKey

MAX_KEY_LENGTH = 255

ANSWERS = "answer:"
"""Begins the account of a key that keeps a door's whole answer. That may hold names, so it is kept for only a week."""
ANSWERS_KEPT_FOR = timedelta(days=7)

T = TypeVar("T")


class KeyReused(Conflict):
    code = "idempotency-key-reused"

    def __init__(self, key: str) -> None:
        super().__init__(f"the idempotency key {quote(key)} was used before, for a different request")


def check_key(key: str) -> None:
    if not (0 < len(key) <= MAX_KEY_LENGTH and key.isascii() and key.isprintable()):
        raise InvalidInput([Problem("idempotency key", f"must be 1 to {MAX_KEY_LENGTH} printable ASCII characters")])


def once(
    *,
    key: str | None,
    account: str,
    request: bytes,
    now: datetime,
    act: Callable[[], T],
    keep: Callable[[T], bytes] = msgspec.json.encode,
    replay: Callable[[bytes], T] = msgspec.json.decode,
    in_one_commit: bool = True,
    checks_first: bool = False,
) -> T:
    """The result of `act`, or else what was kept of it at this key's first use.

    The key is written last, in the same commit, so the loser of a race is undone and gets the winner's result. An act
    that is safe to repeat, and too long for one transaction, may say that it is not `in_one_commit`. A request that
    is refused keeps nothing, so its key can be used for the corrected request.

    An act that `checks_first` writes nothing before it takes a lock, so its transaction need not begin until then. On
    SQLite a transaction holds up every other writer.
    """
    if key is None:
        return act()
    check_key(key)
    rows, request_hash = IdempotencyKey.objects.filter(account=account, key=key), hashlib.sha256(request).digest()
    if not (kept := rows.first()):
        failure: Any
        commit = log.one_commit_from_first_lock if checks_first else transaction.atomic
        try:
            with commit() if in_one_commit else nullcontext():
                try:
                    result = act()
                except Refusal as refusal:
                    failure = refusal  # It must still commit, since a failed questionnaire is recorded and refused.
                else:
                    rows.create(account=account, key=key, request_hash=request_hash, result=keep(result), used_at=now)
                    return result
        except IntegrityError as error:
            failure = error
        if not (kept := rows.first()):
            raise failure
    if bytes(kept.request_hash) != request_hash:
        raise KeyReused(key)
    return replay(bytes(kept.result))


def result_of(*, key: str | None, account: str) -> bytes | None:
    """What was kept at this key's first use, if it has been used."""
    kept = IdempotencyKey.objects.filter(account=account, key=key).first() if key else None
    return bytes(kept.result) if kept else None


def forget_old_answers(*, now: datetime) -> None:
    IdempotencyKey.objects.filter(account__startswith=ANSWERS, used_at__lt=now - ANSWERS_KEPT_FOR).delete()
