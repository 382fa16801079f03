"""A provider's program that behaves as the manual asks: it waits for `Retry-After`, and follows a job to its end."""

import json
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPMessage
from typing import Any, NamedTuple
from urllib.parse import urlsplit

PATIENCE_SECONDS = 300
COME_BACK = (429, 503)


class Answer(NamedTuple):
    status: int
    headers: HTTPMessage
    content: bytes
    at: float = 0
    """By the monotonic clock."""

    def json(self) -> Any:
        return json.loads(self.content)

    def __str__(self) -> str:
        return f"{self.status} {self.content[:300].decode(errors='replace')}"


class Client:
    """Any number of threads may share one."""

    def __init__(self, port: int, key: str, *, takes_jobs: bool = True) -> None:
        self.port, self.key = port, key
        self.headers = {"Host": "flex.example", "X-Forwarded-Proto": "https", "Authorization": f"Bearer {key}"}
        self.headers |= {"Prefer": "respond-async"} if takes_jobs else {}
        self.statuses, self.in_flight, self._counting = Counter[int](), 0, threading.Lock()

    def once(self, method: str, route: str, body: bytes | None = None, kind: str = "application/json") -> Answer:
        """The route may be a path from the root, or a whole address that the portal gave."""
        path = route if route.startswith("/") else urlsplit(route).path if "://" in route else f"/api/v1/{route}"
        with self._counting:
            self.in_flight += 1
        try:
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_SECONDS)) as connection:
                with suppress(BrokenPipeError, ConnectionResetError):  # A refusal need not wait for the whole body.
                    connection.request(method, path, body, self.headers | ({"Content-Type": kind} if body else {}))
                response = connection.getresponse()
                answer = Answer(response.status, response.headers, response.read(), time.monotonic())
        finally:
            with self._counting:
                self.in_flight -= 1
        with self._counting:
            self.statuses[answer.status] += 1
        return answer

    def call(self, *request: Any, gives_up: threading.Event | None = None) -> Answer:
        """It is sent again until it is admitted, or `gives_up` is set."""
        deadline, gives_up = time.monotonic() + PATIENCE_SECONDS, gives_up or threading.Event()
        while (answer := self.once(*request)).status in COME_BACK and time.monotonic() < deadline:
            if gives_up.wait(int(answer.headers["Retry-After"])):
                break
        return answer

    def followed(self, answer: Answer) -> Answer:
        """The last status of the job that this answer began, if it began one."""
        deadline, address = time.monotonic() + PATIENCE_SECONDS, answer.headers["Location"]
        while answer.status < 300 and "Retry-After" in answer.headers:
            if time.monotonic() > deadline:
                raise TimeoutError(f"a job was unfinished after {PATIENCE_SECONDS} seconds: {answer}")
            time.sleep(max(0, answer.at + int(answer.headers["Retry-After"]) - time.monotonic()))
            answer = self.call("GET", address)
        return answer

    def result(self, *request: Any, gives_up: threading.Event | None = None) -> Answer:
        return self.outcome(self.call(*request, gives_up=gives_up))

    def outcome(self, answer: Answer) -> Answer:
        """What the route gave, whether directly or by a job."""
        if answer.status != 202 or (answer := self.followed(answer)).status != 200:
            return answer
        if problem := answer.json()["error"]:
            return Answer(problem["status"], answer.headers, json.dumps(problem).encode())
        return self.call("GET", answer.json()["download"])
