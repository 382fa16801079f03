"""A domestic month, and ten times that, against `COPY`: `.ci/with-servers ./run benchmark domestic`.

For 40 days, one provider uploads its homes' half hours each morning, with the history of those that are about to join.
The scheduler looks at baselines after each midnight and after each morning's files. Then the month is closed, and its
statement is checked against a plain calculation. Each file is also copied into a table keyed by MPAN and time.

It makes and drops databases of its own, on a PostgreSQL that must run on this machine, under Linux.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.domestic import month
from benchmarks.domestic.month import DomesticMonth
from benchmarks.domestic.trial import Trial
from benchmarks.national.databases import Server
from flexledger.core.text import table

MOST_GROWTH = 12


def main(folder: Path) -> int:
    parser = argparse.ArgumentParser("./run benchmark domestic", description=__doc__)
    parser.add_argument("--scale", type=float, help=f"play only one month, with this share of {month.ASSETS:,} assets")
    parser.add_argument("--month", choices=month.LAST_DAYS, default=next(iter(month.LAST_DAYS)))
    options = parser.parse_args()
    if not os.environ.get("DATABASE_URL", "").startswith("postgres"):
        sys.exit("This needs PostgreSQL: run .ci/with-servers ./run benchmark domestic")
    os.environ["FLEXLEDGER_HOME"] = str(folder)
    server, verdicts, totals = Server(os.environ["DATABASE_URL"]), list[tuple[str, str, bool]](), []
    for scale in [options.scale] if options.scale else [0.1, 1]:
        trial = Trial(DomesticMonth(options.month, round(month.ASSETS * scale)), server)
        trial.play(folder)
        print(trial.describe(), end="\n\n", flush=True)
        verdicts += trial.verdicts()
        totals.append(trial.totals())
    if len(totals) > 1:
        by_clock, by_cpu = (large / small for small, large in zip(*totals, strict=True))
        target, measured = f"At most {MOST_GROWTH} times the time", f"{by_clock:.1f}, and {by_cpu:.1f} by CPU time"
        verdicts.append((target, measured, max(by_clock, by_cpu) <= MOST_GROWTH))
    print(table(["Target", "Measured", ""], [[*row, "met" if is_met else "missed"] for *row, is_met in verdicts]))
    return int(not all(is_met for *_, is_met in verdicts))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
