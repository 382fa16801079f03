"""A load generator that takes little of the cores it shares: one thread, kept connections and ready-made bytes."""

import json
import os
import selectors
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

PATIENCE_SECONDS = 120
READINGS = "/api/v1/readings/"


class Run(NamedTuple):
    answers: int
    errors: list[bytes]
    seconds: float
    machine_seconds: float
    """Of processor time, in every process."""
    own_seconds: float
    """The generator's part of that."""

    @property
    def rate(self) -> float:
        return self.answers / self.seconds

    def __str__(self) -> str:
        machine, own = (f"{1_000 * used / self.answers:.3f}" for used in (self.machine_seconds, self.own_seconds))
        errors = f"{len(self.errors):,} errors, first {self.errors[0].decode()}" if self.errors else "No errors."
        return f"{self.answers:,} requests, {self.rate:,.1f} a second. CPU ms each: {machine} ({own} to send). {errors}"


def request(path: str, key: str, body: bytes, *, kind: str = "application/json", more: str = "") -> bytes:
    """A POST, as a TLS proxy would pass it on."""
    common = f"{path} HTTP/1.1\r\nHost: flex.example\r\nX-Forwarded-Proto: https\r\n"
    about = f"Authorization: Bearer {key}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n{more}"
    return f"POST {common}{about}\r\n".encode() + body


def connect(port: int) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _more(connection: socket.socket) -> bytes:
    if not (data := connection.recv(65_536)):
        raise ConnectionError("the server closed a connection")
    return data


def _is_whole(answer: bytes) -> bool:
    head, gap, body = answer.partition(b"\r\n\r\n")
    return bool(gap) and len(body) >= int(head.partition(b"Content-Length: ")[2].partition(b"\r")[0])


def exchange(connection: socket.socket, sent: bytes) -> Any:
    """The JSON of the answer, which must be a success."""
    connection.sendall(sent)
    answer = b""
    while not _is_whole(answer):
        answer += _more(connection)
    if not answer.startswith(b"HTTP/1.1 2"):
        raise RuntimeError(f"the portal refused a request: {answer.decode()}")
    return json.loads(answer.partition(b"\r\n\r\n")[2])


def _machine_seconds() -> float:
    user, nice, system, _, _, interrupts, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + interrupts + soft) / os.sysconf("SC_CLK_TCK")


def drive(port: int, senders: Sequence[Iterator[bytes]], *, expected: bytes, seconds: float = float("inf")) -> Run:
    """Each sender has a connection, and sends again as soon as it is answered. Every request sent is waited for."""
    with ExitStack() as stack:
        waiting, answers, errors = stack.enter_context(selectors.DefaultSelector()), 0, []
        connections = [stack.enter_context(connect(port)) for _ in senders]
        received = dict.fromkeys(connections, b"")
        started, machine, own = time.perf_counter(), _machine_seconds(), time.process_time()

        def send_next(connection: socket.socket, sender: Iterator[bytes]) -> None:
            if time.perf_counter() - started < seconds and (sent := next(sender, None)):
                connection.sendall(sent)
                received[connection] = b""
            else:
                waiting.unregister(connection)

        for connection, sender in zip(connections, senders, strict=True):
            waiting.register(connection, selectors.EVENT_READ, (connection, sender))
            send_next(connection, sender)
        while waiting.get_map():
            if not (ready := waiting.select(PATIENCE_SECONDS)):
                raise TimeoutError("the server has stopped answering")
            for connection, sender in (key.data for key, _ in ready):
                received[connection] = answer = received[connection] + _more(connection)
                if _is_whole(answer):
                    answers += 1
                    if not (answer.startswith(b"HTTP/1.1 200") and expected in answer):
                        errors.append(answer)
                    send_next(connection, sender)
        elapsed = time.perf_counter() - started
        return Run(answers, errors, elapsed, _machine_seconds() - machine, time.process_time() - own)
