"""The form of a log line, and the request and job that it belongs to."""

import logging
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import msgspec

from flexledger.portal.monitoring.redaction import redacted, redacted_error

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
job_id: ContextVar[int | None] = ContextVar("job_id", default=None)

activity = logging.getLogger("flexledger.activity")
"""A line for each request and job. A record's `fields` join its JSON as they are, so must hold no secret."""


def _encodable(text: str) -> str:
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


class Plain(logging.Formatter):
    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        record.exc_text = None  # Another handler may have left the traceback here as it stood.
        return super().format(record)

    def formatMessage(self, record: logging.LogRecord) -> str:
        record.message = redacted(record.message)
        return super().formatMessage(record)

    def formatException(self, ei: Any) -> str:
        return redacted_error(super().formatException(ei))


class Json(Plain):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname,
            "logger": record.name,
            "pid": record.process,
            "message": _encodable(redacted(record.getMessage())),
            # Django reports a failed answer after the middleware has finished, but names its request.
            "request_id": request_id.get() or getattr(getattr(record, "request", None), "id", None),
            "job": job_id.get(),
            "error": _encodable(self.formatException(record.exc_info)) if record.exc_info else None,
            **getattr(record, "fields", {}),
        }
        return msgspec.json.encode({name: value for name, value in line.items() if value is not None}).decode()
