"""The web server, workers and the scheduler in one process."""

import signal
import socket
import threading
from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

import waitress
from celery.beat import Service
from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from waitress.task import ThreadedTaskDispatcher

from flexledger.core.errors import Refusal
from flexledger.eventlog.jobs import URGENT, broker
from flexledger.portal.body_limits import USUAL, LimitedChannel
from flexledger.portal.celery import BATCH, DISPATCH_THREADS, app, make_app
from flexledger.web import admission

DEFAULT_PORT = 8000
MOST_CONNECTIONS = 900
"""A process may usually open 1,024 files."""


class CannotListen(Refusal):
    code = "cannot-listen"


def add_port_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default {DEFAULT_PORT}; 0 takes any that is free")


def add_address_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on; default 127.0.0.1")
    add_port_argument(parser)


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise CannotListen(f"cannot listen on {host}, port {port}: {error}; give another --port") from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


class _ThreadsAsNeeded(ThreadedTaskDispatcher):
    """Waitress would start them all at once, and most are only ever needed in a flood."""

    def add_task(self, task: Any) -> None:
        if self.active_count + len(self.queue) >= len(self.threads):
            self.set_thread_count(min(len(self.threads) + 1, admission.THREADS))
        super().add_task(task)


def _in_background(name: str, work: Callable[[], object]) -> None:
    threading.Thread(target=work, name=name, daemon=True).start()


def serve(listener: socket.socket, *, with_workers: bool = True) -> None:
    """Until interrupted. A job cut short is taken up again when its lease ends."""
    if with_workers:
        quiet: dict[str, Any] = {"without_heartbeat": True, "without_mingle": True, "without_gossip": True}
        batch = app.WorkController(pool="solo", queues=[BATCH], **quiet)
        urgent = make_app().WorkController(pool="threads", concurrency=DISPATCH_THREADS, queues=[URGENT], **quiet)
        broker.embedded_worker.set()
        _in_background("batch", batch.start)
        _in_background("dispatch", urgent.start)
        _in_background("beat", Service(app, max_interval=5, scheduler_cls=app.conf.beat_scheduler).start)
    server = waitress.create_server(
        admission.Gate(WSGIHandler()),
        sockets=[listener],
        _dispatcher=_ThreadsAsNeeded(),
        connection_limit=MOST_CONNECTIONS,
        asyncore_use_poll=True,
        ident="flexledger",
        clear_untrusted_proxy_headers=not settings.BEHIND_TLS,
        url_scheme="https" if settings.BEHIND_TLS else "http",
        max_request_body_size=USUAL.size,
    )
    server.channel_class = LimitedChannel
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    server.run()
