"""How signals reach providers: North's webhook, South's polling, and the operator's network in between."""

import errno
import json
import socket
from contextlib import contextmanager
from unittest.mock import patch

from flexledger.dispatch.delivery import addresses, webhooks


class Signals:
    def __init__(self, world, record):
        self.world, self.record = world, record
        self.failure, self._cursor = None, 0
        self._real_answer = webhooks._answer

    @contextmanager
    def carried(self):
        """No name is looked up and no socket is opened. In a failure, the portal's code meets the system's error."""
        with (
            patch.object(webhooks, "_answer", self._answer),
            patch.object(addresses, "resolve", self._resolve),
            patch.object(addresses, "is_allowed", lambda *_, **__: True),  # The resolver's address is for examples.
            patch.object(socket, "create_connection", self._connect),
        ):
            yield

    def _resolve(self, host, port):
        if self.failure == "resolver":
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return ["192.0.2.1"]

    def _connect(self, address, timeout):
        raise OSError(errno.ENETUNREACH, "Network is unreachable") if self.failure == "route" else TimeoutError()

    def _answer(self, target, body, *more):
        if self.failure:
            self.world.note("webhook could not leave")
            return self._real_answer(target, body, *more)
        self._hear(json.loads(body)["data"])
        is_down = self.world.strikes(0.2)
        self.world.note("webhook failed" if is_down else "webhook received")
        return 503 if is_down else 204, ""

    def poll(self, api):
        """It keeps its place, as a provider does that knows nothing of a restore."""
        for signal in api.get(f"signals/?after={self._cursor}")["results"]:
            self.world.note("signal polled")
            self._cursor = max(self._cursor, signal["id"])
            self._hear(signal)

    def _hear(self, signal):
        self.record.signals.append(signal)
        for contract in self.record.contracts.values():
            if signal["type"] == "start" and signal["event"] in contract.unsent:
                contract.unsent[signal["event"]] = min(contract.unsent[signal["event"]], self.world.minute)
