"""The demo's market, played once in the most awkward minute, and then lived in."""

from datetime import timedelta

import pytest
from django.contrib.auth import authenticate

from flexledger.access.roles import ROLES
from flexledger.auctions.models import Auction, Bid
from flexledger.core.calendar import Month, to_minute
from flexledger.curtailment.models import Charges, Period
from flexledger.demo import cast, control, meters, trading
from flexledger.demo.logins import BY, ROLE_USERNAMES, new_password
from flexledger.demo.story import is_living, play
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.operations import requests
from flexledger.dispatch.operations.amending import end_award
from flexledger.eventlog.models import Job, Record
from flexledger.eventlog.verification import verify
from flexledger.insight.models import Budget
from flexledger.metering.queries import latest_readings
from flexledger.registry.models import AccountRequest, AssetVersion, Provider, SupplierRecord, Zone
from flexledger.registry.operations.accounts import approve_account
from flexledger.reports.audit import audit_month
from flexledger.reports.models import EventReport
from flexledger.rules import schemes
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.models import AwardResult, Invoice, PaymentRun, Query
from flexledger.trades.models import Award, AwardWeek, Opportunity, Response
from tests.billing import rebuilt_alike
from tests.gateway import london

pytestmark = [pytest.mark.once, pytest.mark.django_db]

NOW = london("2027-04-01 00:10")
"""A Thursday, just after the weekly cut-off and before the month's close is due, four days after the clocks changed."""


def values(rows, field):
    return set(rows.values_list(field, flat=True))


def last_reading(name, now):
    return latest_readings(cast.unit_of(name), now=now, limit=1)[0]


def has_something_for_everyone_today(now):
    assert AccountRequest.objects.filter(state="waiting").exists()
    assert values(Provider.objects, "status") == {"qualifying", "contracted", "suspended"}
    assert "referred" in values(Provider.objects, "pqq_outcome")
    assert SupplierRecord.objects.filter(state="waiting").count() == 2
    assert AssetVersion.objects.filter(state="held").count() == 1
    assert Response.objects.filter(opportunity__stage="open", opportunity__sealed_until__gt=now).count() >= 4
    assert Opportunity.objects.filter(stage="closed", zone__ref="CASTLE").count() == 1
    assert values(Response.objects.filter(opportunity__ref__startswith="HARBOUR-DYN"), "state") == {"won", "lost"}
    assert any(
        trade.terms.term.sets_dispatch_order for trade in Opportunity.objects.filter(stage="awarded", ends_at__gt=now)
    )

    running = Instruction.objects.filter(group__award__zone__ref="ABBEY", kind="called", ends_at__gt=now)
    assert [row.status_at(now) for row in running] == ["running"] * 3
    battery = last_reading("Abbey battery", now)
    assert (battery.start, battery.watts) == (to_minute(now) - 1, pytest.approx(1_000_000, rel=0.05))
    assert last_reading(cast.PUMPS.name, now).starts_at < now - timedelta(days=1)
    [alert] = Signal.objects.filter(needs_attention=True, expires_at__gt=now)
    assert (alert.alert, alert.instruction.status_at(now)) == ("unacknowledged", "coming")

    assert Query.objects.filter(state="open").count() == 1
    assert not Job.objects.exclude(state="done").exists()
    assert Record.objects.latest("recorded_at").recorded_at <= now


def has_a_past(last):
    paid = AwardResult.objects.filter(superseded_by=None, utilisation_pence__gt=0)
    assert values(paid, "award__scheme") == set(schemes.by_name())
    assert values(paid, "award__product") >= set(PRODUCTS)
    assert len(values(Invoice.objects.filter(mode="self-billing"), "issue_date")) >= 2
    assert values(Invoice.objects, "is_paid") == {True, False}
    assert values(PaymentRun.objects, "state") == {"finished"}
    assert values(Budget.objects, "year") == {2026, 2027}
    assert "" not in values(Zone.objects, "licence_area")
    assert values(AwardResult.objects.exclude(hold_code=""), "month") == {str(last)}
    # 600 kW for two hours at £275 a MWh is £330.
    cold_store = EventReport.objects.filter(award=Query.objects.get().award, month=str(last), is_latest=True)
    assert sorted(each.earned_pence < 30_000 for each in cold_store) == [False, True]
    assert Period.objects.count() >= 8
    assert Charges.objects.filter(is_invoiced=True).exists()


def has_auctions(last, now):
    assert Auction.objects.filter(stage="open", gate_at__gt=now, bids__state="submitted").exists()
    assert values(Bid.objects.filter(auction__gate_at__lte=now), "state") == {"won", "lost"}
    assert values(Bid.objects.exclude(standing_bid_id=None), "state") == {"won"}
    settled = AwardResult.objects.filter(superseded_by=None, month=str(last), award__auction_id__isnull=False)
    # 120 kW for an hour at £190 a MWh, on the 3rd, the 4th and the 31st.
    assert [each.utilisation_pence for each in settled.filter(award__zone__ref="MILL-LANE")] == [2_280] * 3


def delivers_what_the_visitor_asks_for(now):
    wanted = requests.Wanted(zone=Zone.objects.get(ref="HARBOUR"), watts=2_000_000)
    request = requests.propose(wanted=wanted, by=BY, now=now)
    called = requests.confirm(request=request, by=BY, now=now)
    control.answer(now=now)
    assert values(Signal.objects.filter(instruction__in=called), "is_confirmed") == {True}
    meters.send(now=(later := now + timedelta(minutes=25)))
    sites = [site.name for site in cast.SITES.values() if site.zone == "HARBOUR"]
    assert sum(last_reading(name, later).watts for name in sites) == pytest.approx(2_000_000, rel=0.05)
    requests.stop_all(request=request, reason="Enough", at_once=True, by=BY, now=later)


def test_the_market_is_whole_on_the_first_of_a_month_and_carries_on_days_later():
    assert play(now=NOW) == Month(2027, 3)
    has_something_for_everyone_today(NOW)
    has_a_past(Month(2027, 3))
    has_auctions(Month(2027, 3), NOW)
    assert AwardWeek.objects.filter(state="declared").count() == 2

    played = list(values(Record.objects, "id"))
    play(now=NOW)
    assert list(Record.objects.exclude(id__in=played).values_list("type", flat=True)) == []

    delivers_what_the_visitor_asks_for(NOW)
    request = AccountRequest.objects.get(state="waiting")
    approve_account(request=request, ref="visitors-own", by=BY, now=NOW)
    sunday_night = london("2027-04-04 23:50")
    play(now=sunday_night)
    assert Instruction.objects.filter(kind="called", starts_at__lt=sunday_night, ends_at__gt=sunday_night).count() == 3
    delivers_what_the_visitor_asks_for(sunday_night)

    midnight = london("2027-04-05")
    for award in Award.objects.filter(ends_at__gt=midnight):
        end_award(award=award, end=to_minute(midnight), reason="Unneeded", by=BY, now=sunday_night)
    play(now=(later := sunday_night + timedelta(days=6)))
    assert is_living(now=later)
    assert Auction.objects.filter(stage="open", gate_at__gt=later).exists()
    assert last_reading("Abbey battery", later).start == to_minute(later) - 1

    assert verify().events == Record.objects.count()
    assert [audit_month(Month(2027, number)).differences for number in (1, 2, 3)] == [[]] * 3
    assert rebuilt_alike()


def test_a_first_run_that_is_interrupted_leaves_nothing(monkeypatch):
    def interrupt(**_):
        assert Provider.objects.exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(trading, "_open", interrupt)
    with pytest.raises(KeyboardInterrupt):
        play(now=NOW)
    assert not Record.objects.exists()


def test_the_printed_password_signs_in_to_each_role():
    password = new_password(now=NOW)
    users = [authenticate(username=name, password=password) for name in ROLE_USERNAMES.values()]
    assert [(user.groups.get().name, user.is_staff, user.is_superuser) for user in users] == [
        (role, True, False) for role in ROLES
    ]
