"""Whatever happens to a month, and in whatever order, what is invoiced comes to what its statement says."""

import random
from datetime import timedelta

import pytest
from django.db.models import Sum
from django.utils import timezone

from flexledger.dispatch.models import Instruction
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.jobs.queue import claimable
from flexledger.settlement.models import Adjustment, Amendment, Invoice, Revision, Statement
from flexledger.settlement.operations import amendments, cycle, revisions
from flexledger.settlement.queries.bills import unreviewed
from tests import market
from tests.billing import rebuilt_alike
from tests.live import award

pytestmark = pytest.mark.once

STEPS = 24
HOURS = (16, 17, 18, 19)


def run_cycle():
    cycle.advance_billing(by=cycle.BY, now=timezone.now())
    while job := claimable(timezone.now()).order_by("id").first():
        jobs.run_job(job.pk)
        job.refresh_from_db()
        assert not job.error


def pence(rows, column):
    return rows.aggregate(total=Sum(column, default=0))["total"]


class Player:
    def __init__(self, billing, seed):
        self.billing, self.random = billing, random.Random(seed)

    def readings(self):
        hour, minute = self.random.choice(HOURS), self.random.randrange(0, 50, 10)
        send = self.random.choice([self.billing.meter] * 3 + [self.billing.load_readings])
        send("north-a", f"{hour}:{minute:02d}", f"{hour}:{minute + 19}", self.random.choice(["0", "-100", "-1000"]))

    def decide(self):
        if not (revision := Revision.objects.filter(state="waiting").first()):
            return
        is_approved = self.random.random() < 0.6
        decide = revisions.approve_revision if is_approved else revisions.reject_revision
        decide(revision=revision, reason="Checked", by=market.BY, now=timezone.now())
        cycle.refresh(bill=self.billing.bill(), by=cycle.BY, now=timezone.now())
        assert standing().total_pence == (revision.after_pence if is_approved else revision.before_pence)
        assert not Revision.objects.filter(state="waiting").exists()

    def amend(self):
        common = {"reason": "Agreed", "now": timezone.now(), "by": Actor.command("first")}
        if self.random.random() < 0.5 and (event := Instruction.objects.exclude(state="stood-down").first()):
            row = amendments.propose_void(instruction=event, **common)
        else:
            amount = self.random.choice([-999, 1, 1_234])
            provider, reason = self.billing.north.record, common.pop("reason")
            adjustment = amendments.NewAdjustment(provider=provider, amount_pence=amount, reason=reason)
            row = amendments.propose_adjustment(adjustment=adjustment, **common)
        amendments.decide_amendment(amendment=row, is_approved=True, by=market.BY, now=timezone.now())


def standing():
    return Statement.objects.get(superseded_by=None)


def test_invoices_and_adjustments_come_to_the_standing_statement_and_then_nothing_more_happens(billing):
    billing.load(award("north-a", price="103.07"))
    for hour in HOURS:
        billing.dispatch("1", f"{hour}:00", f"{hour}:59")
    billing.tick("2026-05-01 06:00")
    player = Player(billing, seed=0)
    for _ in range(STEPS):
        player.random.choices([player.readings, player.decide, player.amend], [5, 4, 1])[0]()
        billing.at(timezone.now() + timedelta(hours=player.random.randrange(72)))
        for result in unreviewed(billing.bill()):  # These readings always have gaps, which hold the bill.
            revisions.accept_gaps(result=result, reason="The meter failed", by=market.BY, now=timezone.now())
        run_cycle()
        if (bill := billing.bill()).finalised_at:
            adjusted = pence(Adjustment.objects.exclude(result_id=None), "amount_pence")
            assert bill.statement.total_pence + adjusted == standing().total_pence

    billing.tick("2026-08-15 06:00")
    assert Adjustment.objects.exclude(result_id=None).exists()
    by_hand = pence(Amendment.objects.all(), "amount_pence")
    assert pence(Invoice.objects.all(), "net_pence") == standing().total_pence + by_hand
    head = log.heads(log.MARKET)
    billing.at("2026-08-17 06:00")
    run_cycle()
    assert log.heads(log.MARKET) == head
    assert rebuilt_alike()
