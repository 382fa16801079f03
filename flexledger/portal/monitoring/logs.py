"""The form of a log line, the request and job that it belongs to, and the secrets that are taken out of it."""

import logging
import re
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import msgspec

HIDDEN = "[hidden]"

_NAMES = "password|secret|token|sort_code|account_number|account_name|mpan"
_SECRETS = [
    # Where a pattern has a group, that much is kept. A key's prefix is its public name.
    r"(flk_[0-9a-f]{12}_)\w+",
    r"(whsec_)[\w+/=]+",
    r"(?i:(\b(?:bearer|basic) ))[\w+/=.~-]{8,}",
    r"(://[^\s/:@]{0,200}:)\S{1,500}(?=@)",
    r"(\?)[^\s=?]+=[^\s'\"]*",
    rf"""(?i:((?:{_NAMES})['"]?(?:=|: (?=['"\d]))))(?:'[^']*'|"[^"]*"|[^\s,)&]+)""",
    # PostgreSQL quotes the row or the key that it refused, and a value may run over several lines.
    r"(\b(?:DETAIL|CONTEXT): +)(?s:.*?)(?=\n\n(?:The above exception|During handling)|\Z)",
    # One-time links, receipt tokens and sessions. A long name in the code has neither capitals nor digits.
    r"(?<![\w-])(?=[a-z_-]*[A-Z0-9])[\w-]{32,}",
    r"(?<![\w.+-])[\w.+-]+@[\w-]+\.[\w.-]+",
    r"(?<![\d-])\d\d-\d\d-\d\d(?![\d-])",
]
_PATTERN = re.compile("|".join(_SECRETS))
_NUMBER = re.compile(r"(?<![\w.])(?:\d{6}|\d{8}|\d{13})(?!\w)")


def redacted(text: str) -> str:
    """The portal never logs a secret on purpose, but a path or an error may hold one."""
    return _PATTERN.sub(lambda found: (found[found.lastindex] if found.lastindex else "") + HIDDEN, text)


def redacted_error(text: str) -> str:
    """An error may quote any value, so whatever is as long as a sort code, an account number or an MPAN goes too."""
    return _NUMBER.sub(HIDDEN, redacted(text))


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
