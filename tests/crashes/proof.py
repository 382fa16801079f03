"""The same months played on two installations, one of which keeps being crashed."""

import random
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

from tests.crashes import checks, faults
from tests.crashes.market import PHASES, Market, set_up
from tests.crashes.stack import Stack, until


@dataclass
class Outcome:
    strikes: list[faults.Strike]
    statements: dict
    counts: dict[str, int]


def _play_undisturbed(market, targets):
    """It runs ahead, for as many months as the other is known to need."""
    market.choose_webhooks()
    for months in iter(targets.get, None):
        while market.months < months:
            for phase in PHASES:
                market.play(phase)
    return checks.statements(market)


def _months_for(planned):
    return max(Counter(fault.phase for fault in planned).values())


def _play_disturbed(market, planned, months, targets, tell):
    """A month has room for one fault in each phase. A fault that misses is tried again in the next."""
    market.choose_webhooks()
    left, strikes = list(planned), []
    while left:
        assert market.months < months, f"these faults keep missing their work: {left}"
        targets.put(market.months + _months_for(left))
        for phase in PHASES:
            if not (fault := next((fault for fault in left if fault.phase == phase), None)):
                market.play(phase)
                continue
            strike = faults.play_with(market, fault, random.Random(f"{market.seed} {market.months} {phase}"))
            strikes.append(strike)
            tell(strike)
            if strike.in_flight:
                left.remove(fault)
    return strikes


def _counts(market, statements):
    signals = {webhook_id for webhook_id, _ in market.endpoint.arrivals}
    return {
        "months": market.months,
        "statements": len(statements),
        "lines": sum(len(award["lines"]) for each in statements.values() for award in each["awards"].values()),
        "readings": sum(map(len, market.acknowledged.values())),
        "files": len(market.uploads),
        "instructions": len(market.instructions),
        "signals": len(signals),
        "repeated webhooks": len(market.endpoint.arrivals) - len(signals),
        "tries with no answer": market.client.setbacks["no answer"],
        "tries answered 503": market.client.setbacks["503"],
    }


def prove(planned, *, seed, tell=lambda strike: None):
    """Raises `AssertionError` if anything was lost, repeated or left undone."""
    months = _months_for(planned) * 3 // 2 + 4
    with ExitStack() as cleaning:
        folder = Path(cleaning.enter_context(tempfile.TemporaryDirectory(prefix="flexledger-crashes.")))
        folder.chmod(0o755)
        calm, stormy = Stack(folder / "undisturbed"), Stack(folder / "disturbed")
        cleaning.callback(calm.stop)
        cleaning.callback(stormy.stop)
        calm.make_database()
        keys = set_up(calm, months)
        calm.copy_database_to(stormy)
        stormy.move_clock(calm.now())
        stormy.start()
        calm.start()
        reference, market = (cleaning.enter_context(Market(stack, keys, seed)) for stack in (calm, stormy))
        targets = SimpleQueue()
        beside = ThreadPoolExecutor(1)
        cleaning.callback(beside.shutdown, wait=False)
        expected = beside.submit(_play_undisturbed, reference, targets)

        def report(strike):
            tell(strike)
            if expected.done():
                expected.result()  # It can only have failed, and there is then no use in going on.

        try:
            try:
                strikes = _play_disturbed(market, planned, months, targets, report)
            finally:
                targets.put(None)
            statements = checks.statements(market)
            assert statements.keys() == expected.result().keys()
            for key, statement in expected.result().items():
                assert statements[key] == statement, f"{key} is {statements[key]}, and should be {statement}"
            for check in checks.ALL:
                check(market)
            until(market.is_idle, "the last jobs")
        except AssertionError as error:
            error.add_note(stormy.last_words())
            raise
        return Outcome(strikes, statements, _counts(market, statements))
