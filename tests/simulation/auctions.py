"""One day-ahead auction: its needs and bids, a gate that the scheduler may miss by hours, and the wins."""

from datetime import date, timedelta
from fractions import Fraction
from functools import partial
from random import Random

from flexledger.auctions.events import BidsCleared, BidsDecided
from flexledger.auctions.models import Auction, Bid
from flexledger.eventlog.models import Record
from tests.gateway import london
from tests.rules import auction_reference
from tests.simulation import operating
from tests.simulation.record import Contract, expect

MARKET, NOTICE = "markets/DA/", timedelta(minutes=15)
STARTS, CEILING = ("09:00", "09:30", "10:00"), "250"
PRICES = ["80", "99.99", "120.5", "200", "300"]
"""Few, so that bids often tie. The last is above the ceiling."""
STAFF_ACTS = ("pause", "reject", "approve")
LATE_GATES = ["07:00", "08:44", "08:45", "09:10", "09:40", "11:00"]
"""When the scheduler comes back on the day of delivery: in time for all of its half hours, for some, or for none."""


class DayAhead:
    """Each provider bids its generator, under one ref, on a day in May when nothing is dispatched on demand."""

    def __init__(self, run):
        self.run, self.world, self.random = run, run.world, run.world.auction_random
        days = (date(2026, 5, number) for number in range(2, 31))
        self.day = self.random.choice([d for d in days if not {str(d), str(d - timedelta(days=1))} & set(run.days)])
        self.gate_at = london(f"{self.day - timedelta(days=1)} 12:00")
        self.starts = [london(f"{self.day} {clock}") for clock in STARTS]
        self.pricing = self.random.choice(["pay-as-bid", "pay-as-clear"])
        self.needs = [
            {"start": start, "kw": self.random.choice(["333.333", "700", "700", "1900"]), "ceiling": CEILING}
            for start in self.starts
        ]
        own = Random(f"staff {self.day} {self.needs}")  # So that the bids are the same whatever staff do.
        self.staff = next((act for act in STAFF_ACTS if self.world.draws(act, 0.15, random=own)), None)
        """What staff do to it, if anything. They approve or reject a result that costs more than a penny."""
        self.standing, self.bids = {}, {}
        """By provider, as the portal acknowledged them, in order of arrival."""

    def plan(self):
        world, random, providers = self.world, self.random, list(self.run.apis)
        world.at(self.gate_at - timedelta(hours=4), self._open)
        for provider in (*providers, random.choice(providers)):
            world.at(self.gate_at - timedelta(minutes=random.randrange(1, 120)), partial(self._bid, provider))
        if self.staff == "pause":
            world.at(self.gate_at - timedelta(minutes=45), partial(self._as_staff, "pause/"))
        is_missed = random.random() < 0.4
        when = london(f"{self.day} {random.choice(LATE_GATES)}") if is_missed else self.gate_at
        world.at(when, self._conclude)

    def _open(self):
        run, terms = self.run, {"name": "Day ahead", "zones": ["DYN"], "ceiling": CEILING, "pricing": self.pricing}
        terms |= {"spend_limit": "0.01"} if self.staff in ("approve", "reject") else {}
        run.network.send(run.cast.control, "put", f"operator/{MARKET}", terms)
        needs = [{"zone": "DYN", "start": need["start"].isoformat(), "kw": need["kw"]} for need in self.needs]
        run.network.send(run.cast.control, "post", f"operator/{MARKET}needs/", needs)
        for provider in run.apis:  # A unit needs recent readings to bid.
            idle = {(None, self.world.minute - back): 0 for back in range(1, 13)}
            operating.send_readings(run, self._contract(provider, "readiness"), idle)
        provider = self.random.choice(list(run.apis))
        self._send(provider, "standing-bids/", STARTS, self.standing)

    def _bid(self, provider):
        if provider in self.standing and self.day.day % 3 == 0:
            return  # On some days it leaves its standing bid to stand.
        starts = [start.isoformat() for start in self.starts]
        self._send(provider, f"days/{self.day}/bids/", starts, self.bids, late=timedelta(hours=4), may_refuse=True)

    def _send(self, provider, path, starts, book, **how):
        random = self.random
        prices = sorted(random.sample(PRICES, 2), key=Fraction)
        steps = [{"kw": random.choice(["150", "350.001", "500"]), "price": price} for price in prices]
        terms = {"divisible": random.random() < 0.7} | ({"max_kwh": "400"} if random.random() < 0.3 else {})
        offers = [{"start": start, "steps": steps} for start in starts]
        body = [{"ref": "main", "units": [self.run.cast.generators[provider]], "offers": offers, **terms}]
        bid = terms | {"id": provider, "offers": [{"start": start, "steps": steps} for start in self.starts]}

        def note(*_):
            if book.get(provider) != bid:
                expect("auction", self.world.now < self.gate_at, f"{provider}'s bid was taken after the gate")
                book.pop(provider, None)
                book[provider] = bid

        self.run.network.send(self.run.apis[provider], "post", MARKET + path, body, then=note, repeat_acts=True, **how)

    def _as_staff(self, path):
        body = {"reason": "Simulated"}
        self.run.network.send(self.run.cast.control, "post", f"operator/{MARKET}{path}", body, may_refuse=True)

    def pass_gate(self):
        self.run.workers.beat("advance_auctions")
        self.run.workers.work()

    def _conclude(self):
        """Any other tick may have run the gate sooner, and a kill may put it off, so the log says when it happened."""
        run, world = self.run, self.world
        self.pass_gate()
        if is_held := Auction.objects.get().stage == "held":
            expect("auction", not Bid.objects.exclude(award=None), "a result was awarded while it waited for staff")
            world.note(f"held result: {self.staff}")
            self._as_staff(f"days/{self.day}/{self.staff}/")
            self.pass_gate()
        auction = Auction.objects.get()
        expect("auction", auction.finished_at, "the scheduler left the auction unfinished")
        if self.staff == "pause":
            world.note("gate in a pause")
            expect("auction", auction.stage == "cancelled", f"a paused market's auction was {auction.stage}")
        if self.staff == "pause" or (is_held and self.staff == "reject"):
            return  # Nothing is won, which the last checks compare with the awards.
        is_free = self.staff is None or is_held or not auction.cost_pence
        expect("auction", is_free, "a result above the daily spend did not wait for staff")
        cleared_at = Record.objects.of(BidsCleared).earliest("id").recorded_at
        world.note("gate missed" if cleared_at > self.gate_at + timedelta(hours=1) else "gate kept")
        entered = [*(bid for key, bid in self.standing.items() if key not in self.bids), *self.bids.values()]
        needs = [need for need in self.needs if need["start"] > cleared_at + NOTICE]
        if len(needs) < len(self.needs):
            world.note("gate too late for a half hour")
        if len(entered) > len(self.bids):
            world.note("standing bid entered")
        cleared = auction_reference.clear({"pricing": self.pricing, "needs": needs, "bids": entered})
        for provider, won in cleared["accepted"].items():
            bid = Bid.objects.get(provider__ref=provider)
            decided_at = Record.objects.of(BidsDecided).filter(provider_id=bid.provider_id).earliest("id").recorded_at
            events = auction_reference.events({at: each for at, each in won.items() if at > decided_at + NOTICE})
            run.record.wins += [(provider, *event) for event in events]
            if events and bid.award:
                self._deliver(self._contract(provider, bid.award.ref), events)

    def _contract(self, provider, ref):
        unit = self.run.cast.generators[provider]
        return Contract(ref=ref, provider=provider, unit=unit, scheme="elexon-2026", is_scheduled=True)

    def _deliver(self, contract, events):
        run, world = self.run, self.world
        run.record.contracts[contract.ref] = contract
        world.note("award won in an auction", contract.ref)
        for start, end, kw, price in events:
            span = {"start": start.isoformat(), "end": end.isoformat()}
            contract.windows.append(span | {"capacity_mw": kw / 1_000, "price": "0"})
            event = contract.events[span["start"]] = span | {"dispatched_mw": kw / 1_000, "price": price}
            if self.random.random() < 0.6:
                world.at(start - NOTICE, partial(run.workers.beat, "issue_scheduled"))
            world.at(london(f"{self.day} 12:00"), partial(operating.meter, run, contract, event))
