"""The web server of a production portal: gunicorn, with a process for each core and threads in each."""

import gc
import logging
import os
import resource
import socket
import struct
import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.db import connections
from django.urls import get_resolver
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger
from gunicorn.util import close_graceful
from gunicorn.workers.gthread import ThreadWorker

from flexledger.portal.body_limits import with_whole_bodies
from flexledger.web import admission

MOST_CONNECTIONS = 2 * admission.THREADS
MOST_LINGERING = 32
SILENCE_SECONDS = 60
"""A client may take any time over a large file, so long as it is never silent for this long."""
GRACE_SECONDS = 60


class _Log(Logger):
    def setup(self, cfg: Any) -> None:
        """Gunicorn's lines take the same form as the portal's own."""
        self.cfg, self._access_log_enabled = cfg, False
        self.error_log.propagate = True
        self.error_log.setLevel(logging.INFO)


class _Worker(ThreadWorker):
    nr_conns: int
    _lingering = threading.Semaphore(MOST_LINGERING)

    def accept(self, listener: socket.socket) -> None:
        """Let the process with the fewest connections go first, or one may take all of a proxy's and keep them."""
        time.sleep(min(self.nr_conns, 40) * 0.000_1)
        super().accept(listener)

    def handle(self, conn: Any) -> Any:
        """Gunicorn waits for a client to close in its main loop, where one that never does would stop all others."""
        outcome = super().handle(conn)
        if outcome is False and self._lingering.acquire(blocking=False):
            try:
                close_graceful(conn.sock)
            finally:
                self._lingering.release()
        return outcome

    def finish_request(self, conn: Any, fs: Future[Any]) -> None:
        if fs.cancelled() or fs.exception() or fs.result() is not False:
            super().finish_request(conn, fs)
        else:
            self.nr_conns -= 1
            conn.close()


def _closing_if_unread(application: WSGIApplication) -> WSGIApplication:
    """To keep the connection, gunicorn would read the rest of a refused body, in a thread that no lane counts."""

    def answering(environ: WSGIEnvironment, start_response: Any) -> Iterable[bytes]:
        sent = environ["wsgi.input"]

        def starting(*head: Any) -> Any:
            has_body = admission.stated_size(environ) or environ.get("HTTP_TRANSFER_ENCODING")
            if has_body and environ["wsgi.input"] is sent:
                start_response.__self__.force_close()
            return start_response(*head)

        return application(environ, starting)

    return answering


class _Gunicorn(BaseApplication):
    def __init__(self, options: dict[str, object], *, places: int) -> None:
        self.options, self.places = options, places
        super().__init__()

    def load_config(self) -> None:
        for name, value in self.options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        application = admission.Gate(WSGIHandler(), receiving=with_whole_bodies, places=self.places)
        get_resolver().check()  # This imports every view, so that no process's first request waits for that.
        connections.close_all()  # The processes that are forked next must not share a connection.
        gc.freeze()  # A full collection stops every thread, and need not look at what lasts as long as the process.
        return _closing_if_unread(application)


def usual_workers() -> int:
    """One for each core, up to a limit, since each keeps several connections to the database."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def serve(listener: socket.socket, *, workers: int, places: int) -> None:
    """Until SIGTERM, after which the requests in hand are finished."""
    for direction in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
        # Each connection inherits these. Gunicorn itself would let a silent client hold a thread for ever.
        listener.setsockopt(socket.SOL_SOCKET, direction, struct.pack("ll", SILENCE_SECONDS, 0))
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    options = {
        "bind": f"fd://{listener.detach()}",
        "worker_class": _Worker,
        "workers": workers,
        # Each is started only when all the others are in use.
        "threads": admission.THREADS,
        "worker_connections": MOST_CONNECTIONS,
        "preload_app": True,
        # With threads this bounds a frozen process, and not a request.
        "timeout": 120,
        "graceful_timeout": GRACE_SECONDS,
        # Longer than a proxy's usual minute, so that the proxy never sends on a connection that is closing.
        "keepalive": 75,
        "limit_request_line": 8_190,
        "forwarded_allow_ips": "*" if settings.BEHIND_TLS else "",
        "secure_scheme_headers": {"X-FORWARDED-PROTO": "https"},
        "forwarder_headers": "",
        # A process shows that it lives by touching a file, which must not wait for a disk.
        "worker_tmp_dir": "/dev/shm" if os.access("/dev/shm", os.W_OK) else None,
        "control_socket_disable": True,
        "logger_class": _Log,
    }
    _Gunicorn(options, places=places).run()
