"""`Idempotency-Key` for every route that writes: a retry gets the first answer, and does nothing."""

from collections.abc import Collection
from enum import Enum, auto

import msgspec
from rest_framework.renderers import JSONRenderer
from rest_framework.response import Response

HEADER, REPLAYED = "Idempotency-Key", "Idempotent-Replayed"


class Retries(Enum):
    """What makes a route's retry safe."""

    ONE_COMMIT = auto()
    """The key, the operation and the answer commit together."""

    REPEATABLE = auto()
    """The operation is safe to repeat, and too long for one transaction. The answer is kept after it."""

    OWN_KEY = auto()
    """The operation takes the key itself."""


def kept(response: Response, *, secret_fields: Collection[str]) -> bytes:
    shown = response.data
    if shown and secret_fields:
        shown = {name: None if name in secret_fields else value for name, value in shown.items()}
    return bytes(JSONRenderer().render([response.status_code, shown]))


def replayed(stored: bytes) -> Response:
    status, shown = msgspec.json.decode(stored)
    job = {"Location": shown["url"], "Retry-After": "1"} if status == 202 and "url" in (shown or ()) else {}
    return Response(shown, status, headers={REPLAYED: "true", "Cache-Control": "no-store", **job})
