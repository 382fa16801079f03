"""The web server of a production portal: gunicorn, with a process for each core and threads in each."""

import logging
import os
import socket
import struct
import time
from typing import Any

from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.db import connections
from django.urls import get_resolver
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger
from gunicorn.workers.gthread import ThreadWorker

from flexledger.portal.body_limits import with_whole_bodies

THREADS = 8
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

    def accept(self, listener: socket.socket) -> None:
        """Let the process with the fewest connections go first, or one may take all of a proxy's and keep them."""
        time.sleep(min(self.nr_conns, 40) * 0.000_1)
        super().accept(listener)


class _Gunicorn(BaseApplication):
    def __init__(self, options: dict[str, object]) -> None:
        self.options = options
        super().__init__()

    def load_config(self) -> None:
        for name, value in self.options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        application = with_whole_bodies(WSGIHandler())
        get_resolver().check()  # This imports every view, so that no process's first request waits for that.
        connections.close_all()  # The processes that are forked next must not share a connection.
        return application


def usual_workers() -> int:
    """One for each core, up to a limit, since every thread keeps a connection to the database."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def serve(listener: socket.socket, *, workers: int, threads: int) -> None:
    """Until SIGTERM, after which the requests in hand are finished."""
    for direction in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
        # Each connection inherits these. Gunicorn itself would let a silent client hold a thread for ever.
        listener.setsockopt(socket.SOL_SOCKET, direction, struct.pack("ll", SILENCE_SECONDS, 0))
    options = {
        "bind": f"fd://{listener.detach()}",
        "worker_class": _Worker,
        "workers": workers,
        "threads": threads,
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
    _Gunicorn(options).run()
