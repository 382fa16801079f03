"""How much of a request's body the portal takes. Under either server, Django sees a body only once it is whole."""

import copy
import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.utilities import RequestEntityTooLarge

from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge
from flexledger.core.files import MIB
from flexledger.core.tables import sheets
from flexledger.eventlog import outages
from flexledger.metering.files import reader
from flexledger.metering.spool import FORM_BYTES
from flexledger.web import admission, problems

METER_FILE_PATHS = ("/api/v1/readings/uploads/", "/admin/metering/upload/upload/", "/provider/meter-files/new/")

logger = logging.getLogger(__name__)


class Limit(NamedTuple):
    size: int
    cause: str


USUAL = Limit(2 * sheets.MAX_BYTES, "is larger than this route takes")
"""Above the largest list of assets, so that a body a little too large gets the API's own answer."""


def limit_for(path: str) -> Limit:
    if path not in METER_FILE_PATHS:
        return USUAL
    cause = f"is larger than the limit of {reader.MAX_BYTES // MIB:,} MiB; split the file"
    return Limit(reader.MAX_BYTES + FORM_BYTES, cause)


def _answer(refusal: Refusal) -> tuple[str, list[tuple[str, str]], bytes]:
    response = problems.refused(refusal)
    return f"{response.status_code} {response.reason_phrase}", list(response.items()), response.content


class _Refused(RequestEntityTooLarge):
    def __init__(self, refusal: Refusal) -> None:
        super().__init__(str(refusal))
        self.refusal = refusal

    def to_response(self, ident: str | None = None) -> tuple[str, list[tuple[str, str]], bytes]:
        return _answer(self.refusal)


class _Parser(HTTPRequestParser):
    adj: Any
    error: Any
    limit = USUAL

    def parse_header(self, header_plus: bytes) -> None:
        super().parse_header(header_plus)
        self.limit = limit_for(self.path)
        if self.limit != USUAL:
            self.adj = copy.copy(self.adj)
            self.adj.max_request_body_size = self.limit.size

    def received(self, data: bytes) -> int:
        try:
            consumed: int = super().received(data)
        except OSError as error:  # A large body spills into the temporary folder.
            if (refusal := outages.refusal_for(error)) is None:
                raise
            self.error, self.completed = _Refused(refusal), True
            with suppress(OSError):
                self.close()
            self.body_rcv = None
            return len(data)
        if type(self.error) is RequestEntityTooLarge:
            self.error = _Refused(TooLarge([Problem("body", self.limit.cause)]))
            # Waitress would otherwise tell a client that asked first to go ahead, and refuse only at the limit.
            self.expect_continue = False
        return consumed


class LimitedChannel(HTTPChannel):
    """For waitress. Only a meter file may pass the usual limit, and a refusal is a problem document."""

    parser_class = _Parser


def with_whole_bodies(application: WSGIApplication) -> WSGIApplication:
    """For a server that streams, as gunicorn does.

    Django would take a body that was cut short for a whole one, and so store half a file; and a chunked one for none.
    """

    def gathering(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        length = str(environ.get("CONTENT_LENGTH", ""))
        stated = int(length) if length.isdecimal() else None
        if not stated and not (environ.get("HTTP_TRANSFER_ENCODING") and environ.get("wsgi.input_terminated")):
            return application(environ, start_response)
        with ExitStack() as stack:
            try:
                body = stack.enter_context(_holder(stated))
                size = _copy(environ["wsgi.input"], body, stated, limit_for(environ["PATH_INFO"]))
                body.seek(0)
            except OSError as error:
                if (no_room := outages.refusal_for(error)) is None:
                    raise
                return [admission.turn_away(no_room, environ, start_response)]
            except Refusal as refusal:
                logger.warning("Refused a request to %r: %s", environ["PATH_INFO"], refusal)
                status, headers, content = _answer(refusal)
                start_response(status, [*headers, ("Content-Length", str(len(content)))])
                return [content]
            environ["wsgi.input"], environ["CONTENT_LENGTH"] = body, str(size)
            return application(environ, start_response)

    return gathering


@contextmanager
def _holder(stated: int | None) -> Iterator[IO[bytes]]:
    body: IO[bytes] = io.BytesIO() if stated and stated <= MIB else TemporaryFile()  # noqa: SIM115
    try:
        yield body
    finally:
        with suppress(OSError):  # On a full disk, closing it fails as writing did.
            body.close()


def _copy(source: IO[bytes], target: IO[bytes], stated: int | None, limit: Limit) -> int:
    size, cut_short = 0, "ended early, so none of it was used; send it again"
    while max(size, stated or 0) < limit.size:
        try:
            piece = source.read(MIB if stated is None else min(MIB, stated - size))
        except OSError:
            raise InvalidInput([Problem("body", cut_short)]) from None
        size += target.write(piece)
        if size == stated or (stated is None and not piece):
            return size
        if not piece:
            raise InvalidInput([Problem("body", cut_short)])
    raise TooLarge([Problem("body", limit.cause)])
