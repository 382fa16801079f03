"""What the portal acknowledged, kept outside it, and what that should be worth. It uses no product code."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fractions import Fraction

from tests.rules import reference
from tests.rules.reference import minute

FOR_EVER = 10**8


class Violation(AssertionError):
    def __init__(self, check, detail):
        super().__init__(f"{check}: {detail}")
        self.check = check


def expect(check, holds, detail):
    if not holds:
        raise Violation(check, detail)


def instant(at):
    return datetime.fromtimestamp(at * 60, UTC).isoformat()


@dataclass
class Contract:
    """An award of one unit. An event is as in a settlement case, and an outage is two minutes."""

    ref: str
    provider: str
    unit: str
    scheme: str
    price: str = "0"
    windows: list = field(default_factory=list)
    baseline_w: int = 0
    step: int = 1
    is_scheduled: bool = False
    events: dict = field(default_factory=dict)
    notices: list = field(default_factory=list)
    stops: list = field(default_factory=list)


class Record:
    def __init__(self):
        self.contracts = {}
        self.bids, self.orders, self.queries = {}, {}, {}
        self.stored, self.counted = defaultdict(dict), defaultdict(dict)
        """Watts by unit and minute. They differ by the corrections that staff rejected."""
        self.cancelled, self.signals, self.payments = set(), [], []
        self.adjustments, self.invoices_seen = defaultdict(int), {}
        self._batches = set()

    def readings(self, unit, watts, *, has_key, counts=True):
        """With no key, a batch that was sent before is a retry."""
        batch = (unit, tuple(watts.items()))
        if has_key or batch not in self._batches:
            self.stored[unit] |= watts
            self.counted[unit] |= watts if counts else {}
        self._batches.add(batch)

    def owed_pence(self, contract, month):
        if contract.scheme == "curtailment":
            events = (e for e in contract.events.values() if reference.in_month(minute(e["start"]), month))
            return sum(self._curtailment_pence(contract, event) for event in events)
        lines, _ = reference.settle(self._case(contract, month))
        return sum(reference.pence(line["pounds"]) for line in lines)

    def _curtailment_pence(self, contract, event):
        """docs/curtailment.md: price × min(max(reduction − unpaid, 0), sold) × hours."""
        span, usual = reference.minutes(event), event["output_w"]
        reduction = reference.mean([usual - self.counted[contract.unit].get(at, usual) for at in span]) / 10**6
        sold = reference.clip(reduction - Fraction(event["unpaid_mw"]), 0, Fraction(event["sold_mw"]))
        return reference.pence(Fraction(event["price"]) * sold * len(span) / 60)

    def _case(self, contract, month):
        def mw(at):
            watts = self.counted[contract.unit].get(at - at % contract.step)
            return None if watts is None else Fraction(watts, 10**6)

        events = list(contract.events.values())
        metered = [{"start": e["start"], "minutes": 1, "mw": list(map(mw, reference.minutes(e)))} for e in events]
        baseline = [{"start": instant(0), "minutes": FOR_EVER, "mw": [Fraction(contract.baseline_w, 10**6)]}]
        outages = [
            {"start": instant(max(start, minute(each["start"]))), "end": instant(min(end, minute(each["end"])))}
            for start, end in contract.notices + contract.stops
            for each in contract.windows
        ]
        return {
            "month": month,
            "scheme": contract.scheme,
            "units": [{"baseline": baseline, "metered": metered}],
            "events": events,
            "availability": contract.windows,
            "unavailable": outages,
        }
