"""`Idempotency-Key` for every route that writes: a retry gets the first answer, and does nothing."""

import hashlib
from collections.abc import Callable, Collection
from datetime import datetime
from enum import Enum, auto

import msgspec
from django.db import IntegrityError, transaction
from rest_framework.renderers import JSONRenderer
from rest_framework.response import Response

from flexledger.core.errors import Refusal
from flexledger.eventlog.idempotency import ANSWERS, KeyReused, check_key
from flexledger.eventlog.models import IdempotencyKey

HEADER, REPLAYED = "Idempotency-Key", "Idempotent-Replayed"


class Retries(Enum):
    """What makes a route's retry safe."""

    ONE_COMMIT = auto()
    """The key, the operation and the answer commit together."""

    REPEATABLE = auto()
    """The operation is safe to repeat, and too long for one transaction. The answer is kept after it."""

    OWN_KEY = auto()
    """The operation takes the key itself."""


class KeyedRequest:
    """Only a success is kept, so the key of a refused request can be used for the corrected one."""

    def __init__(
        self, *, account: str, key: str, request: bytes, secret_fields: Collection[str], now: datetime
    ) -> None:
        check_key(key)
        self._secret_fields = secret_fields
        self._kept = IdempotencyKey.objects.filter(account=ANSWERS + account, key=key)
        self._row = IdempotencyKey(
            account=ANSWERS + account,
            key=key,
            request_hash=hashlib.sha256(request).digest(),
            result=b"",
            used_at=now,
        )

    def in_one_commit(self, act: Callable[[], Response]) -> Response:
        """The key's row is written before any chain is locked, so a racing retry waits there, holding nothing."""
        with transaction.atomic():
            if not self._claim():
                return self._replay(self._kept.get())
            try:
                response = act()
            except Refusal as error:
                # It must still commit, since a failed questionnaire is both recorded and refused.
                refusal = error
                self._kept.delete()
            else:
                self._kept.update(result=self._written(response))
                return response
        raise refusal

    def kept_afterwards(self, act: Callable[[], Response]) -> Response:
        if earlier := self._kept.first():
            return self._replay(earlier)
        response = act()
        self._row.result = self._written(response)
        self._claim()
        return response

    def _claim(self) -> bool:
        try:
            with transaction.atomic():
                self._row.save()
        except IntegrityError:
            return False
        return True

    def _written(self, response: Response) -> bytes:
        shown = response.data
        if shown and self._secret_fields:
            shown = {name: None if name in self._secret_fields else value for name, value in shown.items()}
        return bytes(JSONRenderer().render([response.status_code, shown]))

    def _replay(self, earlier: IdempotencyKey) -> Response:
        if bytes(earlier.request_hash) != self._row.request_hash:
            raise KeyReused(earlier.key)
        status, shown = msgspec.json.decode(earlier.result)
        return Response(shown, status, headers={REPLAYED: "true", "Cache-Control": "no-store"})
