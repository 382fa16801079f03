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
    assets: dict = field(default_factory=dict)
    """Their capacities in watts, if it is they that send readings."""
    step: int = 1
    is_scheduled: bool = False
    events: dict = field(default_factory=dict)
    notices: list = field(default_factory=list)
    stops: list = field(default_factory=list)
    rejected: list = field(default_factory=list)
    """For each NIE notice that staff rejected: its start, its end, when it was given, and when they did."""
    unsent: dict = field(default_factory=dict)
    """For each event whose start signal could not leave the portal at first: when it did."""

    @property
    def meters(self):
        return [(self.unit, asset) for asset in self.assets or [None]]

    @property
    def notice_minutes(self):
        return 3 if self.scheme == "nie-flex" else 15

    def uncallable(self):
        """The spans in which the provider's own act kept the group from being called."""
        after_stops = [(start, end + self.notice_minutes) for start, end in self.stops]
        called = {at for event in self.assessed() for at in reference.minutes(event)}
        blocked = [
            (at, at + 1)
            for start, end, given, rejected in self.rejected
            for at in range(max(start, given), min(end, rejected + self.notice_minutes))
            if at not in called
        ]
        return self.notices + after_stops + blocked

    def never_heard(self, event):
        return any(self.events.get(key) is event and at == FOR_EVER for key, at in self.unsent.items())

    def assessed(self):
        """An event counts from when its signal had left and the product's notice had run."""
        for key, event in self.events.items():
            start = max(minute(event["start"]), self.unsent.get(key, 0) + self.notice_minutes)
            if start < minute(event["end"]):
                yield event | {"start": instant(start)}


def _pence(case):
    lines, _ = reference.settle(case)
    return sum(reference.pence(line["pounds"]) for line in lines)


class Record:
    def __init__(self):
        self.contracts = {}
        self.bids, self.orders, self.queries = {}, {}, {}
        self.firewalled = set()
        """The only events on which staff will rule. The portal must see for itself that any other was not sent."""
        self.lost_ids, self.lost_numbers = set(), set()
        """What providers saw of work that a restore then lost: signals' and events' ids, and invoices' numbers."""
        self.chosen = None
        """The provider whose bid staff accepted by hand, in place of any other."""
        self.wins = []
        """What the auction should award: each event's provider, start, end, kW and price."""
        self.stored, self.counted = defaultdict(dict), defaultdict(dict)
        """Watts by meter (a unit, and any asset of it) and minute. They differ by any rejected corrections."""
        self.cancelled, self.signals, self.payments = set(), [], []
        self.adjustments, self.invoices_seen = defaultdict(int), {}
        self._batches = set()

    def readings(self, unit, watts, *, has_key, counts=True):
        """`watts` is by asset, or None, and minute. With no key, a batch that was sent before is a retry."""
        batch = (unit, tuple(watts.items()))
        if has_key or batch not in self._batches:
            for (asset, at), value in watts.items():
                self.stored[unit, asset][at] = value
                self.counted[unit, asset] |= {at: value} if counts else {}
        self._batches.add(batch)

    def owed_pence(self, contract, month):
        if contract.scheme == "curtailment":
            events = (e for e in contract.events.values() if reference.in_month(minute(e["start"]), month))
            return sum(self._curtailment_pence(contract, event) for event in events)
        return _pence(self._case(contract, month))

    def availability_pence(self, contract, month):
        """Events are priced at nothing, so that they count only through the factor."""
        case = self._case(contract, month)
        return _pence(case | {"events": [event | {"price": "0"} for event in case["events"]]})

    def callable_pence(self, contract, month):
        """The most that availability could pay: all the time in which the group could be called, at a factor of 1."""
        return _pence(self._case(contract, month) | {"events": []})

    def could_hide_much(self, contract, month):
        """Whether the month would pay over 20% less with every silent asset at its full rating against the service."""
        worst = _pence(self._case(contract, month, silent_at=lambda capacity: -capacity))
        return worst < Fraction(4, 5) * self.owed_pence(contract, month)

    def _curtailment_pence(self, contract, event):
        """docs/rules/curtailment.md: price × min(max(reduction − unpaid, 0), sold) × hours."""
        span, usual = reference.minutes(event), event["output_w"]
        reduction = reference.mean([usual - self.counted[contract.unit, None].get(at, usual) for at in span]) / 10**6
        sold = reference.clip(reduction - Fraction(event["unpaid_mw"]), 0, Fraction(event["sold_mw"]))
        return reference.pence(Fraction(event["price"]) * sold * len(span) / 60)

    def _case(self, contract, month, silent_at=None):
        def share_of_baseline(capacity):
            return Fraction(contract.baseline_w * capacity, sum(contract.assets.values()))

        def mw(at):
            sent = {asset: self.counted[unit, asset].get(at - at % contract.step) for unit, asset in contract.meters}
            if set(sent.values()) == {None}:
                return None
            silent = [contract.assets[asset] for asset, watts in sent.items() if watts is None]
            return Fraction(sum(filter(None, sent.values())) + sum(map(silent_at or share_of_baseline, silent)), 10**6)

        events = list(contract.assessed())
        metered = [{"start": e["start"], "minutes": 1, "mw": list(map(mw, reference.minutes(e)))} for e in events]
        baseline = [{"start": instant(0), "minutes": FOR_EVER, "mw": [Fraction(contract.baseline_w, 10**6)]}]
        outages = [
            {"start": instant(max(start, minute(each["start"]))), "end": instant(min(end, minute(each["end"])))}
            for start, end in contract.uncallable()
            for each in contract.windows
        ]
        return {
            "month": month,
            "scheme": contract.scheme,
            "units": [{"baseline": baseline, "metered": metered}],
            "events": events,
            "availability": contract.windows,
            "unavailable": [each | {"excuses": False} for each in outages],
        }
