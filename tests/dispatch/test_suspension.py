"""A suspended or terminated provider cannot be called, so it earns no availability."""

import pytest
from django.core.management import call_command
from django.utils import timezone

from flexledger.dispatch.queries import outages
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.events import ContractAwarded
from flexledger.registry.models import Provider
from flexledger.settlement import calculation
from tests.live import NEXT_DAY, award, calls, clock_of, reasons, window

pytestmark = pytest.mark.once


def become(live, how, when):
    live.at(when)
    live.staff.do(Provider.objects.get(ref="north"), how, reason="In breach")


def suspend(live, when):
    """A provider from a book has no contract here, and only a contracted one can be suspended."""
    now = timezone.now()
    contract = ContractAwarded(provider_id=Provider.objects.get(ref="north").id, standstill_ends_at=now)
    with log.locked(log.MARKET):
        log.append([contract], by=Actor("command:test"), at=now)
    become(live, "suspend", when)


def audited(live):
    paid = live.paid("north-a")
    call_command("audit_month", "2026-04")
    return paid


@pytest.mark.parametrize("product", ["dynamic", "nie-dynamic", "scheduled-availability"])
@pytest.mark.alike
def test_a_terminated_provider_earns_no_more_availability_and_others_are_untouched(live, product):
    become(live.load(award("north-a", product=product), award("south-a", product=product)), "terminate", "17:00")
    assert reasons(live.propose("1", "18:00", "19:00"))["north-a"] == "terminated"
    assert audited(live) == ("10.00", "0.00")  # 16:00 to 17:00, at £10 an hour.
    assert live.paid("south-a") == ("80.00", "0.00")


def test_a_reinstated_provider_is_paid_from_when_its_notice_has_run(live):
    suspend(live.load(award("north-a", product="nie-dynamic")), "17:00")
    become(live, "reinstate", f"{NEXT_DAY} 17:57")
    assert calls(live.propose("1", f"{NEXT_DAY} 18:00", f"{NEXT_DAY} 19:00"))
    assert audited(live) == ("30.00", "0.00")  # An hour on Tuesday, and 18:00 to 20:00 on Wednesday.


@pytest.mark.parametrize("product", ["dynamic", "nie-dynamic"])
@pytest.mark.alike
def test_an_event_that_was_called_before_a_suspension_is_paid_with_its_availability(live, product):
    live.load(award("north-a", product=product)).dispatch()
    suspend(live, "15:30")
    live.meter("north-a", "17:00", "18:00")
    assert audited(live) == ("10.00", "100.00")


def test_a_schedule_and_its_arming_fee_resume_together_after_a_suspension(live):
    suspend(live.load(award("north-a", product="secure", windows=[window()])), "15:00")
    live.beat("15:45")
    become(live, "reinstate", "17:45")
    live.beat("17:45")
    assert [(clock_of(e["start"]), clock_of(e["end"])) for e in live.north.get("events/")["results"]] == [
        ("18:00", "20:00")
    ]
    live.meter("north-a", "18:00", "20:00")
    assert audited(live) == ("20.00", "200.00")


def test_a_result_that_paid_a_terminated_provider_under_the_first_rules_audits_as_it_was_made(live, monkeypatch):
    become(live.load(award("north-a")), "terminate", "17:00")
    monkeypatch.setattr(calculation, "RULES_VERSION", 1)
    monkeypatch.setattr(outages.rules, "of_statuses", lambda *_, **__: [])
    assert live.paid("north-a") == ("80.00", "0.00")
    monkeypatch.undo()
    call_command("audit_month", "2026-04")
