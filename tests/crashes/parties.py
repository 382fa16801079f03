"""Those outside the portal: a client that retries as docs/reference/api.md says, and a webhook endpoint."""

import json
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from uuid import uuid4

from tests.crashes.stack import PATIENCE_SECONDS

ANSWER_AFTER_SECONDS = 0.1


@dataclass
class Request:
    """One that writes, from its first try to its answer."""

    route: str
    tries: int = 0
    answered_at: float | None = None


class Client:
    def __init__(self, stack, keys):
        self.stack, self.keys, self.writes, self.setbacks = stack, keys, [], Counter()

    def _try(self, method, route, body, headers):
        with closing(HTTPConnection("127.0.0.1", self.stack.web_port, timeout=PATIENCE_SECONDS)) as connection:
            connection.request(method, f"/api/v1/{route}", body, headers)
            answer = connection.getresponse()
            return answer.status, answer.headers, answer.read()

    def call(self, who, method, route, body=None):
        """Text is sent as CSV, and anything else as JSON."""
        headers = {"Authorization": f"Bearer {self.keys[who]}", "X-Forwarded-Proto": "https"}
        request = Request(route)
        if method != "GET":
            kind, body = ("text/csv", body) if isinstance(body, str) else ("application/json", json.dumps(body or {}))
            headers |= {"Content-Type": kind, "Idempotency-Key": str(uuid4())}
            self.writes.append(request)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            request.tries += 1
            try:
                status, answer_headers, content = self._try(method, route, body, headers)
            except (OSError, HTTPException):
                self.setbacks["no answer"] += 1
                time.sleep(1)
                continue
            if status != 503:
                # The manual allows a retry after a 500, but no crash should cause one.
                assert status < 300, f"{method} {route} was answered {status}: {content}"
                request.answered_at = self.stack.now()
                return json.loads(content)
            self.setbacks["503"] += 1
            time.sleep(int(answer_headers["Retry-After"]))
        raise AssertionError(f"{method} {route} had no answer in {request.tries} tries")

    def get(self, who, route):
        return self.call(who, "GET", route)


class Endpoint(ThreadingHTTPServer):
    """It keeps each webhook's id and body, answers after a moment, and then calls `taken` with the signal."""

    request_queue_size = 128

    def __init__(self, taken):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.taken, self.arrivals = f"http://127.0.0.1:{self.server_port}/", taken, []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def server_close(self):
        self.shutdown()
        super().server_close()

    def signals(self, kind):
        return {signal["id"]: signal for _, signal in list(self.arrivals) if signal["type"] == kind}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        length = int(self.headers.get("Content-Length", -1))
        if len(body := self.rfile.read(length)) != length:
            return  # Its sender was killed in mid-sentence.
        signal = json.loads(body)["data"]
        self.server.arrivals.append((self.headers["webhook-id"], signal))
        time.sleep(ANSWER_AFTER_SECONDS)
        with suppress(OSError):
            self.send_response(204)
            self.end_headers()
        self.server.taken(signal)

    def log_message(self, *_):
        pass
