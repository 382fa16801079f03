"""A national month, and ten times that: `.ci/with-servers ./run benchmark national`.

Each is imported, closed by separate Celery workers, verified and rebuilt, all by the real commands, and the statements
are checked against a plain `Decimal` loop. No time includes starting Python and Django, which would flatter the small
month's. It makes and drops databases of its own, on a PostgreSQL that must run on this machine, under Linux.
"""

import argparse
import os
import secrets
import sys
import tempfile
from pathlib import Path

from benchmarks.national import files, month, report, steps
from benchmarks.national.databases import Server, settle_down
from benchmarks.national.processes import elsewhere, measure
from benchmarks.national.trial import Trial
from flexledger.core.text import table


def main(folder: Path) -> int:
    parser = argparse.ArgumentParser("./run benchmark national", description=__doc__)
    parser.add_argument("--units", type=int, default=month.UNITS, help="in the small month, each with one award")
    parser.add_argument("--assets", type=int, default=month.ASSETS, help="in both months")
    meters = "what they report: the availability windows, the whole of each day that has an event, or every day"
    parser.add_argument("--meters", choices=month.COVERS, default="days", help=meters)
    calculated = "close only the small month, with its assets in its units and its baselines calculated from them"
    parser.add_argument("--calculated", action="store_true", help=calculated)
    options = parser.parse_args()
    if not (os.environ.get("DATABASE_URL", "").startswith("postgres") and os.environ.get("REDIS_URL")):
        sys.exit("This needs PostgreSQL and Redis: run .ci/with-servers ./run benchmark national")
    os.environ |= {"FLEXLEDGER_HOME": str(folder), "FLEXLEDGER_REDIS_PREFIX": f"national-{secrets.token_hex(4)}:"}

    server = Server(os.environ["DATABASE_URL"])
    small = Trial(server, month.Size(options.units, options.calculated))
    large = Trial(server, month.Size(10 * options.units))
    assets = elsewhere(files.write_assets, folder, options.assets, small.size)
    with server.database() as network:
        measure(files.write_network(folder), server=server.pid)
        elsewhere(steps.award_contracts)
        settle_down()
        if options.calculated:
            small.play_calculated(network, folder, assets=assets, cover=options.meters)
            print(report.describe(small))
            return int(not small.is_right)
        for trial in (small, large):
            trial.play(network, folder, assets=assets, cover=options.meters)
            print(report.describe(trial), end="\n\n", flush=True)
    verdicts = list(report.verdicts(small, large))
    print(table(["Target", "Measured", ""], [[*row, "met" if is_met else "missed"] for *row, is_met in verdicts]))
    return int(not all(is_met for *_, is_met in verdicts))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
