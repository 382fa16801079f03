"""Bounding the requests in flight in one process, under any WSGI server and with no help from Redis.

    enter: room in a lane, or a refusal  →  the body is received  →  run: a place, or a refusal  →  the answer is sent

Only the third step has a place and a database connection. So one who sends or reads slowly, or waits, holds no more
than a thread, and that comes out of its own share of its lane's room.
"""

import gc
import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from django.core.signals import request_finished, request_started
from django.db import DEFAULT_DB_ALIAS, Error, connections

from flexledger.core.errors import Busy, TooMany
from flexledger.core.files import MIB
from flexledger.eventlog import outages, patience
from flexledger.web import callers, content_policy, lanes, problems
from flexledger.web.callers import Caller, Credential
from flexledger.web.lanes import Lane, Shares
from flexledger.web.right_of_way import RightOfWay

USUAL_PLACES = lanes.READINGS.places + lanes.GENERAL.places
MOST_IDLE_CONNECTIONS = 8
MOST_SEEN_OFF = 64
"""Refused requests that may keep their threads for a while. Any more are answered and dropped at once."""
SEEING_OFF_SECONDS = 0.25
"""A client that retries at once would otherwise keep the process busy with refusing it."""
MOST_DISCARDED_BYTES = 128 * MIB
THREADS = sum(lane.room for lane in lanes.ALL) + 2 * MOST_SEEN_OFF
"""What a server needs for a thread to be free whatever the lanes hold. A thread that waits costs only some memory."""

_LIVE, _PROBES = "/live", ("/ready", "/health", "/metrics")
_ENTRY = "flexledger.entry"

logger = logging.getLogger(__name__)


class _Entry(NamedTuple):
    caller: Caller
    credential: Credential | None
    is_stale: bool


class _Closing:
    """An answer that gives up what it holds when the server has sent it, or has lost the client."""

    def __init__(self, pieces: Iterable[bytes], held: ExitStack) -> None:
        self._pieces, self.close = pieces, held.close

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._pieces)


def stated_size(environ: WSGIEnvironment) -> int:
    length = str(environ.get("CONTENT_LENGTH", ""))
    return int(length) if length.isdecimal() and len(length) < 20 else 0


def _lane_of(environ: WSGIEnvironment, caller: Caller) -> Lane:
    path = environ.get("PATH_INFO", "")
    is_probe = path.removesuffix("/") in _PROBES
    return lanes.PROBES if is_probe else lanes.lane_for(caller, path, size=stated_size(environ))


def _closed_with(held: ExitStack, answer: Iterable[bytes]) -> Iterable[bytes]:
    held.callback(getattr(answer, "close", lambda: None))
    return answer


class Gate:
    """A WSGI application. `receiving` wraps one so that it is called only when the request's body has arrived."""

    def __init__(
        self,
        application: WSGIApplication,
        *,
        receiving: Callable[[WSGIApplication], WSGIApplication] = lambda application: application,
        places: int = USUAL_PLACES,
        threads: int = THREADS,
    ) -> None:
        self._application, self._receive_and_run = application, receiving(self._run)
        ordinary = {lanes.READINGS: (places + 1) // 2, lanes.GENERAL: places // 2}
        self._places = {lane: Shares(ordinary.get(lane, lane.places)) for lane in lanes.ALL}
        self._room = {lane: Shares(lane.room * threads // THREADS) for lane in lanes.ALL}
        self._seeing_off = threading.Semaphore(MOST_SEEN_OFF * threads // THREADS)
        self._known, self._right_of_way = callers.Known(), RightOfWay()
        self._idle_connections: list[Any] = []
        self._warned_at: dict[Lane, float] = {}

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ.get("PATH_INFO", "").removesuffix("/") == _LIVE:
            return self._application(environ, start_response)
        with ExitStack() as held:
            try:
                entry = environ[_ENTRY] = self._identify(environ)
                held.enter_context(self._share(self._room, _lane_of(environ, entry.caller), entry.caller))
            except (Busy, TooMany) as refusal:
                return self._see_off(environ, turn_away(refusal, environ, start_response))
            answer = _closed_with(held, self._receive_and_run(environ, start_response))
            return _Closing(answer, held.pop_all())

    def _identify(self, environ: WSGIEnvironment) -> _Entry:
        is_probe = environ.get("PATH_INFO", "").removesuffix("/") in _PROBES
        if is_probe or (credential := callers.credential_in(environ)) is None:
            return _Entry(callers.stranger(environ), None, is_stale=False)
        caller, is_stale = self._known.get(credential)
        if caller:  # If it is stale, it is looked up in its own lane, where no flood of wrong keys can hold it up.
            return _Entry(caller, credential, is_stale)
        unknown = callers.stranger(environ)
        with self._share(self._room, lanes.LOOK_UPS, unknown), self._place(lanes.LOOK_UPS, unknown):
            caller = self._known.get(credential)[0] or self._look_up(credential, environ)
        return _Entry(caller or unknown, credential, is_stale=False)

    def _look_up(self, credential: Credential, environ: WSGIEnvironment) -> Caller | None:
        request_started.send(Gate, environ=environ)
        try:
            return self._known.look_up(credential)
        except Error as error:
            raise outages.refusal_for(error) or error from None
        finally:
            request_finished.send(Gate)

    def _run(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        caller, credential, is_stale = environ[_ENTRY]
        head: list[Any] = []
        with ExitStack() as held:
            try:
                # The lane is found again, since a body that came in chunks has only now shown its size.
                with self._place(_lane_of(environ, caller), caller):
                    if is_stale:
                        self._look_up(credential, environ)
                    pieces = self._answer(environ, head, held)
            except (Busy, TooMany) as refusal:
                return [turn_away(refusal, environ, start_response)]
            if credential and head[0].startswith("401"):
                self._known.forget(credential)
            start_response(*head)
            return _Closing(pieces, held.pop_all())

    def _answer(self, environ: WSGIEnvironment, head: list[Any], held: ExitStack) -> Iterable[bytes]:
        """A streamed answer is made whole first, so that a slow reader keeps neither a place nor a connection."""

        def note_head(status: str, headers: list[tuple[str, str]], *_: Any) -> Any:
            head[:] = status, headers

        answer: Any = self._application({**environ, "wsgi.file_wrapper": None}, note_head)
        with closing(answer):
            if not answer.streaming:
                return [answer.content]
            spool = held.enter_context(SpooledTemporaryFile(MIB))  # noqa: SIM115
            try:
                for piece in answer:
                    spool.write(piece)
                spool.seek(0)
            except (Error, OSError) as error:
                with suppress(OSError):  # Closing it tries to write what is left.
                    spool.close()
                raise outages.refusal_for(error) or error from None
        return iter(partial(spool.read, MIB), b"")

    @contextmanager
    def _share(self, among: dict[Lane, Shares], lane: Lane, caller: Caller, wait_seconds: float = 0) -> Iterator[None]:
        if not among[lane].take(caller, wait_seconds=wait_seconds):
            if time.monotonic() > self._warned_at.get(lane, -60) + 60:
                self._warned_at[lane] = time.monotonic()
                logger.warning("Turning requests away from the %s lane, such as those of %s %s", lane.name, *caller)
            if among[lane].is_held_by(caller):
                raise TooMany("you have too many requests in flight; wait for some to finish", wait_seconds=1)
            raise Busy("the portal is busy with other requests; wait for Retry-After, and send this again")
        try:
            yield
        finally:
            among[lane].give_back(caller)

    @contextmanager
    def _place(self, lane: Lane, caller: Caller) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(self._share(self._places, lane, caller, lane.wait_seconds))
            if lane == lanes.LARGE:
                gc.collect()  # A view's cycles keep its body, and the collector goes by objects and not by bytes.
            connection = stack.enter_context(self._connection())
            if lane == lanes.CONTROL:
                stack.enter_context(self._right_of_way.taken())
            elif lane not in (lanes.PROBES, lanes.LOOK_UPS):
                stack.enter_context(connection.execute_wrapper(self._right_of_way.give_way))
            stack.enter_context(patience.at_most(lane.lock_seconds))
            yield

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        """Django would keep one for each thread, and there are far more threads than places."""
        try:
            connection = self._idle_connections.pop()
        except IndexError:
            connection = connections.create_connection(DEFAULT_DB_ALIAS)
            connection.inc_thread_sharing()
        connections[DEFAULT_DB_ALIAS] = connection
        try:
            yield connection
        finally:
            del connections[DEFAULT_DB_ALIAS]
            if len(self._idle_connections) < MOST_IDLE_CONNECTIONS:
                self._idle_connections.append(connection)
            else:
                connection.close()

    def _see_off(self, environ: WSGIEnvironment, content: bytes) -> Iterator[bytes]:
        """Most clients read no answer until they have sent their whole body, so that is taken and thrown away."""
        if not self._seeing_off.acquire(blocking=False):
            yield content
            return
        try:
            time.sleep(SEEING_OFF_SECONDS)
            yield content
            left = min(stated_size(environ), MOST_DISCARDED_BYTES)
            with suppress(OSError):
                while left and (piece := environ["wsgi.input"].read(min(left, MIB))):
                    left -= len(piece)
        finally:
            self._seeing_off.release()


def turn_away(refusal: Busy | TooMany, environ: WSGIEnvironment, start_response: StartResponse) -> bytes:
    """Begin the answer to a request that no view has seen, and give its body."""
    response = problems.turned_away(refusal, path=environ.get("PATH_INFO", ""))
    headers = {
        **response.headers,
        "Content-Length": str(len(response.content)),
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
        content_policy.HEADER: content_policy.NO_SCRIPT,
    }
    start_response(f"{response.status_code} {response.reason_phrase}", list(headers.items()))
    return b"" if environ["REQUEST_METHOD"] == "HEAD" else response.content
