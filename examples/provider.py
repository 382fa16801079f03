#!/usr/bin/env python3
"""A small flexibility provider, with nothing but Python's standard library.

It takes signed start and stop signals, confirms receipt, and streams minute readings from a pretend plant that
delivers whatever it is asked. Replace `Plant.kw` with your own meters, and act on `Plant.obey`.

    FLEXLEDGER_KEY=flk_... python examples/provider.py https://portal.example --url https://you.example/signals --test
"""

import argparse
import base64
import hashlib
import hmac
import json
import os
import queue
import sys
import threading
import time
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

MAX_BODY_BYTES = 1_000_000
MAX_SKEW_SECONDS = 300

Signal = dict[str, Any]


def minute_of(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp()) // 60


def is_genuine(secret: str, headers: Any, body: bytes) -> bool:
    """Standard Webhooks: an HMAC of the id, the time and the exact bytes. An old time would be a replay."""
    message_id, stamp = headers.get("webhook-id", ""), headers.get("webhook-timestamp", "")
    if (
        not (stamp.isascii() and stamp.isdigit() and len(stamp) < 12)
        or abs(time.time() - int(stamp)) > MAX_SKEW_SECONDS
    ):
        return False
    key = base64.b64decode(secret.removeprefix("whsec_"))
    expected = b"v1," + base64.b64encode(hmac.digest(key, f"{message_id}.{stamp}.".encode() + body, hashlib.sha256))
    return any(hmac.compare_digest(expected, given.encode()) for given in headers.get("webhook-signature", "").split())


class Portal:
    def __init__(self, address: str, key: str) -> None:
        self.address, self.key = address.rstrip("/"), key

    def call(self, method: str, route: str, body: object = None) -> Any:
        headers = {"Authorization": f"Bearer {self.key}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        try:
            with urlopen(Request(f"{self.address}/api/v1/{route}", data, headers, method=method), timeout=10) as answer:
                return json.load(answer)
        except HTTPError as error:
            raise OSError(f"{method} {route}: {error.code} {error.read().decode()}") from None


class Plant:
    """The latest version of each instruction, and how far each has been metered."""

    def __init__(self, idle_kw: Decimal) -> None:
        self.idle_kw = idle_kw
        self.latest: dict[str, Signal] = {}
        self.metered_until: dict[str, int] = {}

    def obey(self, signal: Signal) -> bool:
        """A signal can come twice, or late. Only a higher version changes anything."""
        known = self.latest.get(signal["instruction_id"])
        is_expired = datetime.fromisoformat(signal["expires_at"]).timestamp() <= time.time()
        if is_expired or (known and known["version"] >= signal["version"]):
            return False
        self.latest[signal["instruction_id"]] = signal
        return True

    def kw(self, signal: Signal) -> Decimal:
        """One unit's share, with export positive."""
        share = Decimal(signal["capacity_kw"]) * signal["direction"] / len(signal["units"])
        return self.idle_kw + share.quantize(Decimal("0.001"))

    def stream(self, portal: Portal) -> None:
        """Send every instructed minute that has ended. Sending one again is harmless, so a failure is just retried."""
        for ref, signal in self.latest.items():
            first = self.metered_until.get(ref, minute_of(signal["start"]))
            last = min(minute_of(signal["end"]), int(time.time()) // 60)
            if signal["cause"] != "stood-down" and first < last:
                starts = [datetime.fromtimestamp(60 * minute, UTC).isoformat() for minute in range(first, last)]
                each = [{"unit": u, "start": at, "kw": str(self.kw(signal))} for u in signal["units"] for at in starts]
                portal.call("POST", "readings/", each)
                self.metered_until[ref] = last
                print(f"{ref}: sent {len(each)} readings", flush=True)


class Endpoint(ThreadingHTTPServer):
    secret = ""
    inbox: queue.Queue[Signal] = queue.Queue()


class Receiver(BaseHTTPRequestHandler):
    server: Endpoint

    def do_POST(self) -> None:
        """Answer at once, and do the work afterwards."""
        length = self.headers.get("Content-Length", "")
        body = self.rfile.read(int(length)) if length.isdecimal() and int(length) <= MAX_BODY_BYTES else b""
        is_ours = is_genuine(self.server.secret, self.headers, body)
        if is_ours:
            self.server.inbox.put(json.loads(body)["data"])
        self.send_response(204 if is_ours else 401)
        self.end_headers()

    def log_message(self, *arguments: object) -> None:
        pass


def run(portal: Portal, endpoint: Endpoint, plant: Plant) -> None:
    unconfirmed: list[int] = []
    while True:
        try:
            signal = endpoint.inbox.get(timeout=1)
            if plant.obey(signal):
                print(
                    "{instruction_id}: {type} v{version}, {capacity_kw} kW, {start} to {end}".format(**signal),
                    flush=True,
                )
            unconfirmed.append(signal["id"])
        except queue.Empty:
            pass
        try:
            while unconfirmed:
                portal.call("POST", f"signals/{unconfirmed[0]}/receipt/", {"is_confirmed": True})
                unconfirmed.pop(0)
            plant.stream(portal)
        except OSError as error:
            print(f"Will try again: {error}", file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("portal", help="its address; the API key comes from FLEXLEDGER_KEY")
    parser.add_argument("--port", type=int, default=0, help="to listen on, on 127.0.0.1; default any that is free")
    parser.add_argument("--url", help="where the portal reaches that port, such as your TLS proxy; default directly")
    parser.add_argument("--idle-kw", type=Decimal, default=Decimal(0), help="each unit's power when it is not called")
    parser.add_argument("--test", action="store_true", help="ask for a two-minute test dispatch in the sandbox")
    options = parser.parse_args()
    portal = Portal(options.portal, os.environ.get("FLEXLEDGER_KEY") or sys.exit("Set FLEXLEDGER_KEY to your API key."))
    endpoint = Endpoint(("127.0.0.1", options.port), Receiver)
    url = options.url or f"http://127.0.0.1:{endpoint.server_port}/"
    try:
        # This replaces your channel, so real signals come here too. A real provider keeps its secret between runs.
        endpoint.secret = portal.call("PUT", "channel/", {"method": "webhook", "url": url, "rotate_secret": True})[
            "secret"
        ]
        threading.Thread(target=endpoint.serve_forever, daemon=True).start()
        print(f"Taking signals at {url}", flush=True)
        if options.test:
            portal.call("POST", "sandbox/dispatches/", {"minutes": 2})
        run(portal, endpoint, Plant(options.idle_kw))
    except OSError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
