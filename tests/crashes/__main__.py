"""Crash a real installation many times over, and report on it. See docs/developers/crash-tests.md."""

import time
from argparse import ArgumentParser
from statistics import median

from tests.crashes import faults
from tests.crashes.market import PHASES
from tests.crashes.proof import prove


def tell(strike):
    what = f"{strike.fault.victim:<16} {strike.fault.phase:<16}"
    if strike.in_flight:
        times = f"work done in {strike.work_seconds:4.1f} s, all well in {strike.recovery_seconds:4.1f} s"
        evidence = f"{len(strike.in_flight)} in flight, such as {strike.in_flight[0]}"
        print(f"{what} {times}; {strike.redone} redone; {evidence}", flush=True)
    else:
        print(f"{what} missed its work, so does not count", flush=True)


def cell(strikes):
    seconds = [strike.recovery_seconds for strike in strikes]
    return f"{len(seconds)}: {median(seconds):.1f}, {max(seconds):.1f}" if seconds else ""


def main():
    parser = ArgumentParser(prog="python -m tests.crashes", description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options, began = parser.parse_args(), time.monotonic()
    if options.faults < 1:
        parser.error("--faults must be 1 or more")
    outcome = prove(faults.plan(options.faults, options.seed), seed=options.seed, tell=tell)
    landed = [strike for strike in outcome.strikes if strike.in_flight]
    print("\nFaults, and the median and longest seconds until all was well\n")
    print(f"| Killed | {' | '.join(phase.capitalize() for phase in PHASES)} |\n|{' --- |' * (len(PHASES) + 1)}")
    for victim in faults.VICTIMS:
        cells = (cell([each for each in landed if each.fault == faults.Fault(victim, phase)]) for phase in PHASES)
        print(f"| {victim[0].upper()}{victim[1:]} | {' | '.join(cells)} |")
    print(f"\nAll: {cell(landed)}; {len(outcome.strikes) - len(landed)} more missed their work.")
    print(", ".join(f"{number:,} {name}" for name, number in outcome.counts.items()))
    print(f"Every check passed, in {time.monotonic() - began:.0f} seconds.")


if __name__ == "__main__":
    main()
