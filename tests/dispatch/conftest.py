import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network

import pytest

from tests.live import Live


@pytest.fixture
def live(db, time_machine):
    return Live(time_machine)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.posts.append((self.path, dict(self.headers), body))
        self.server.answer(self)

    def log_message(self, *arguments):
        pass


class Endpoint(ThreadingHTTPServer):
    status, retry_after = 204, None

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.posts, self.url = [], f"http://127.0.0.1:{self.server_port}/hook"

    def answer(self, handler):
        handler.send_response(self.status)
        handler.send_header("Location", "/elsewhere")
        if self.retry_after:
            handler.send_header("Retry-After", self.retry_after)
        handler.end_headers()

    @property
    def signals(self):
        return [json.loads(body)["data"] for _, _, body in self.posts]

    @property
    def told(self):
        return [(signal["type"], signal["version"]) for signal in self.signals]


@pytest.fixture
def endpoint(settings):
    """A provider's endpoint on loopback, which the operator has allowed."""
    settings.WEBHOOK_NETWORKS = [ip_network("127.0.0.1/32")]
    with Endpoint() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
