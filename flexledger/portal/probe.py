"""A container's health check: `python -m flexledger.portal.probe PART`. It is quick, since it starts no Django app."""

import os
import socket
import sys
from argparse import ArgumentParser
from http.client import HTTPConnection, HTTPException

from redis import RedisError

from flexledger.portal.monitoring import heartbeats


def _state(part: str, port: int) -> str:
    if part != "web":
        return heartbeats.read(host=socket.gethostname())[part].state
    connection = HTTPConnection("127.0.0.1", port, timeout=15)
    connection.request("GET", "/ready/")
    return heartbeats.OK if connection.getresponse().status == 200 else "not ready"


def main() -> int:
    parser = ArgumentParser(description="Exit with 0 if this part of the portal is working on this machine.")
    parser.add_argument("part", choices=["web", *heartbeats.PARTS])
    parser.add_argument("--port", type=int, default=8000, help="the web server's; default 8000")
    options = parser.parse_args()
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "flexledger.portal.settings")
    try:
        state = _state(options.part, options.port)
    except (OSError, HTTPException, RedisError) as error:
        state = f"cannot be checked: {error}"
    print(f"{options.part}: {state}")
    return int(state != heartbeats.OK)


if __name__ == "__main__":
    sys.exit(main())
