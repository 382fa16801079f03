"""One seed's market, from its first bid to its last invoice. docs/developers/simulation.md gives the method."""

from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace
from unittest.mock import patch

from django.db import connections

from flexledger.dispatch.delivery import attempts
from flexledger.eventlog.jobs import leases, queue
from flexledger.registry.operations.parameters import set_parameters
from flexledger.settlement.models import Adjustment, Bill, Invoice, Revision, Statement
from tests.simulation import billing, operating, restores, trading
from tests.simulation.auctions import DayAhead
from tests.simulation.checks import CHECKS
from tests.simulation.network import Network
from tests.simulation.record import Record
from tests.simulation.signals import Signals
from tests.simulation.start import starting_market
from tests.simulation.workers import Workers
from tests.simulation.world import World


class Run:
    def __init__(self, seed, clock, *, features=(), is_small=False):
        """The market has the `features` whatever its luck. If it `is_small` it has no others, so it is soon played."""
        self.world = World(seed, clock, ends_at=billing.ENDS_AT, features=features, is_small=is_small)
        self.record, self.has_constraint = Record(), self.world.draws("constraint", 0.25)
        self.cast = starting_market(clock, has_constraint=self.has_constraint)
        self.apis = self.cast.apis
        self.signals = Signals(self.world, self.record)
        self.network, self.workers = Network(self.world), Workers(self.world, self.signals)
        self.is_self_billed = self.world.chance(0.8)
        # One day of dispatch in each month. NIE pays for the end of April in May.
        self.days = [f"2026-04-{self.world.random.randint(8, 30):02}", f"2026-05-{self.world.random.randint(1, 30):02}"]
        if not self.world.allows("April"):
            del self.days[0]

    def play(self):
        world = self.world
        with self._surroundings():
            if not self.is_self_billed:
                values = {"billing_mode": "provider-invoice"}
                set_parameters(values=values, reason="Policy", by=self.cast.officer, now=world.now)
            trading.load_book(self)
            if world.draws("trade", 0.4):
                trading.hold_trade(self)
            if self.has_constraint:
                operating.plan_curtailment(self, world.random.choice(self.days))
            for day in self.days:
                operating.plan_day(self, day)
                billing.plan_month_end(self, day[:7])
            auction = DayAhead(self) if world.draws("auction", 0.5, random=world.auction_random) else None
            if auction:
                auction.plan()
            restores.plan(self, auction)
            world.play()
            billing.wind_up(self)
        self._count_outcomes()
        return self

    def check(self):
        for check in CHECKS:
            check(self.record)

    @contextmanager
    def _surroundings(self):
        """No socket is opened and nothing sleeps. The one connection stays open, and need not wait for the disk."""
        database = connections["default"]
        with database.cursor() as cursor:
            cursor.execute(
                "PRAGMA synchronous = OFF" if database.vendor == "sqlite" else "SET synchronous_commit = off"
            )
        hurried = SimpleNamespace(monotonic=count(step=5).__next__, sleep=lambda seconds: None)
        with (
            self.signals.carried(),
            patch.object(queue.logger, "disabled", True),  # `Workers` judges each job's error.
            patch.object(leases, "renew", lambda *jobs: len(jobs)),  # Its thread keeps real time.
            patch.object(attempts, "time", hurried),
            patch.object(database, "close", lambda: None),
        ):
            yield

    def _count_outcomes(self):
        count_up = self.world.tally.update
        count_up(f"revision {state}" for state in Revision.objects.values_list("state", flat=True))
        count_up(f"revision for {cause}" for cause in Revision.objects.values_list("cause", flat=True))
        count_up(f"{mode} {kind}" for mode, kind in Invoice.objects.values_list("mode", "kind"))
        count_up(["statement reissued"] * Statement.objects.filter(version__gt=1).count())
        count_up(["adjustment after an invoice"] * Adjustment.objects.exclude(result_id=None).count())
        count_up(["bill deferred"] * Bill.objects.filter(is_deferred=True).count())
