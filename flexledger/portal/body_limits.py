"""How much of a request's body `serve` takes. Waitress gathers a whole body before Django sees any of it."""

import copy
from typing import Any

from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.utilities import RequestEntityTooLarge

from flexledger.core.errors import Problem, TooLarge
from flexledger.core.files import MIB
from flexledger.interfaces import problems
from flexledger.metering.files import reader
from flexledger.metering.spool import FORM_BYTES

METER_FILE_PATHS = ("/api/v1/readings/uploads/", "/admin/metering/upload/upload/")


class _TooLarge(RequestEntityTooLarge):
    def to_response(self, ident: str | None = None) -> tuple[str, list[tuple[str, str]], bytes]:
        answer = problems.respond(self.code, TooLarge.code, [Problem("body", self.body)])
        return f"{self.code} {self.reason}", [("Content-Type", problems.MEDIA_TYPE)], answer.content


class _Parser(HTTPRequestParser):
    adj: Any
    error: Any
    cause = "is larger than this route takes"

    def parse_header(self, header_plus: bytes) -> None:
        super().parse_header(header_plus)
        if self.path in METER_FILE_PATHS:
            self.adj = copy.copy(self.adj)
            self.adj.max_request_body_size = reader.MAX_BYTES + FORM_BYTES
            self.cause = f"is larger than the limit of {reader.MAX_BYTES // MIB:,} MiB; split the file"

    def received(self, data: bytes) -> int:
        consumed: int = super().received(data)
        if isinstance(self.error, RequestEntityTooLarge):
            self.error = _TooLarge(self.cause)
            # Waitress would otherwise tell a client that asked first to go ahead, and refuse only at the limit.
            self.expect_continue = False
        return consumed


class LimitedChannel(HTTPChannel):
    """Only a meter file may pass the usual limit, and a refusal is a problem document like the API's own."""

    parser_class = _Parser
