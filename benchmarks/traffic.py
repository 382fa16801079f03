"""A production portal under load, over HTTP: `.ci/with-servers ./run benchmark traffic`.

It needs an empty, durable PostgreSQL, Redis and Linux. Each part is a module of `benchmarks.served`, and checks what
was stored or delivered as well as how fast.
"""

import sys
import tempfile
import time
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

from benchmarks.served import portal

PARTS = ("storage", "singles", "batches", "dispatch")
"""In the order in which they run. Storage needs tables that nothing else has filled."""


def main(folder: Path, names: list[str], scale: float) -> int:
    portal.set_up(folder)
    from benchmarks.served import market

    live, missed = market.build(), []
    with portal.serving(folder) as port:
        for name in names:
            part = import_module(f"benchmarks.served.{name}")
            if hasattr(part, "prepare"):
                part.prepare(folder)
            market.wait_until_idle()
            print(f"\n{name.title()}, from {time.strftime('%X')}", flush=True)
            if not part.measure(port, live, scale):
                missed.append(name)
    print(f"\nMissed: {', '.join(missed)}." if missed else "\nThe targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    parser = ArgumentParser(prog="./run benchmark traffic", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default all")
    parser.add_argument("--scale", type=float, default=1, help="the part of the full length to run, such as 0.1")
    asked = parser.parse_args()
    if not set(asked.parts) <= set(PARTS) or not 0 < asked.scale <= 1:
        parser.error(f"the parts are {', '.join(PARTS)}, and the scale is above 0 and up to 1")
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary), [name for name in PARTS if name in (asked.parts or PARTS)], asked.scale))
