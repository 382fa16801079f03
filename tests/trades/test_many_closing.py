from django.utils import timezone

from flexledger.eventlog import jobs
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import Job
from flexledger.trades.models import Opportunity, Proposal
from flexledger.trades.operations import opportunities
from tests.gateway import opportunity
from tests.market import BY


def test_the_scheduler_closes_a_few_trades_and_leaves_the_rest_to_jobs(gateway, traders, monkeypatch, time_machine):
    trades = [gateway.offer(opportunity(ref=f"T{number}")) for number in range(7)]
    assert traders[0].bid("T6", traders[0].unit).status_code == 200
    monkeypatch.setattr(opportunities, "STAGES_PER_JOB", 2)
    time_machine.move_to(trades[0].closes_at)
    for closed in (2, 4):
        opportunities.advance_opportunities(by=BY, now=timezone.now())
        assert Opportunity.objects.filter(stage="unanswered").count() == closed
        assert Job.objects.filter(kind=opportunities.RECORD_STAGES).count() == 3  # The other five, in twos.
    while job := claimable(timezone.now()).first():
        jobs.run_job(job.pk)
    assert Job.objects.filter(kind=opportunities.PROPOSE).count() == Proposal.objects.count() == 1
    assert Opportunity.objects.filter(stage="unanswered").count() == 6
