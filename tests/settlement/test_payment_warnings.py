"""What would stop a provider being paid. The market starts at 12:00 on Sunday 1 March 2026."""

from datetime import date, timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.baselines.models import Assignment, Profile
from flexledger.baselines.queries import outlook
from flexledger.core.calendar import Span, london_at
from flexledger.dispatch.models import Channel
from flexledger.eventlog import jobs
from flexledger.eventlog.models import Job
from flexledger.registry.models import ParameterChange, Provider, SupplierRecord, Unit
from flexledger.registry.operations.keys import issue_api_key
from flexledger.settlement.payment_warnings import Service, payment_warnings
from flexledger.trades.models import Award
from tests import auctioning, live, market
from tests.baselines.zone import references
from tests.billing import OPERATOR
from tests.gateway import SUPPLIER, Api, Staff, asset, opportunity, upload
from tests.website.signing_in import client_for

pytestmark = pytest.mark.django_db

HOME = {"scale": "domestic", "technology": "heat-pump", "capacity_kw": "5"}


@pytest.fixture
def north(gateway, traders):
    """With nothing to be warned of."""
    gateway.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
    return traders[0]


def warned(api, path="eligibility/"):
    return {each["code"]: each for each in api.get(path)["warnings"]}


def in_feed(api):
    return api.get("feed/?type=payment.warned")["results"]


def homes(number, ref="homes", first=5_000):
    assets = [asset(f"{ref}-{n}", first + n, **HOME) for n in range(number)]
    unit = {"ref": ref, "provider": "north", "zone": "DYN", "minutes": 30, "assets": assets}
    market.load({"units": [unit]}, now=timezone.now())
    return [each["ref"] for each in assets]


def send_days(api, first, days, **owner):
    starts = (london_at(first) + timedelta(minutes=30 * n) for n in range(48 * days))
    api.ok("post", "readings/", [{**owner, "start": at.isoformat(), "kwh": "-0.5"} for at in starts])


def test_a_missing_nomination_is_told_at_each_step_and_one_sent_by_the_time_given_is_paid(gateway, north, email):
    assert warned(north) == {}
    unit = gateway.unit(north, "works", technology="site-demand")
    gateway.offer(opportunity(product="scheduled-utilisation", availability_ceiling=None, end_date="2026-04-01"))
    [warning] = north.get("eligibility/?opportunity=T")["warnings"]
    assert warning == {
        "code": "missing-nomination",
        "place": f"unit {unit}",
        "who": "provider",
        "cause": "no nomination covers 1 Apr 2026 16:00 BST",
        "remedy": "Send a nomination.",
        "due_at": "2026-04-01T14:00:00Z",
    }
    body = {"units": [unit], "capacity_kw": "1000", "utilisation_price": "200"}
    path, key = "/api/v1/opportunities/T/responses/main/", {"Idempotency-Key": "k"}
    assert north.client.put(path, body, "application/json", headers=key).json()["warnings"] == [warning]
    assert north.get("opportunities/T/responses/main/")["warnings"] == [warning]

    gateway.confirm("T")
    award = Award.objects.get().ref
    assert in_feed(north) == []
    gateway.beat()
    Job.objects.filter(kind="warnings.check").update(state=Job.State.WAITING)
    jobs.run_job(Job.objects.get(kind="warnings.check").id)
    gateway.beat(timezone.now() + timedelta(minutes=1))
    [entry], [message] = in_feed(north), [each for each in email if "could stop you being paid" in each.body]
    text = f"Unit {unit}: no nomination covers 1 Apr 2026 16:00 BST. Send a nomination. Due by 1 Apr 2026 15:00 BST."
    assert (entry["reason"], entry["records"][0]["ref"]) == (text, award)
    assert (message.to, text in message.body) == (["flex@north.example"], True)
    assert (north.get(f"awards/{award}/")["warnings"], in_feed(gateway.south)) == ([warning], [])

    assert text in gateway.staff.read(Award.objects.get())
    assert "Due 1 Apr 2026 15:00 BST. It has none from 1 Apr 2026" in client_for(north.record.id).get("/provider/").text

    gateway.at("2026-04-01 14:59")
    north.ok("post", f"units/{unit}/nominations/", {"mw": "-1"})
    north.send_readings(unit)
    assert warned(north, f"awards/{award}/") == {}
    gateway.beat("2026-04-01 15:45")
    gateway.at("2026-04-01 18:00")
    north.send_readings(unit, count=120)
    gateway.at("2026-05-01 09:00")
    assert market.close(live.APRIL, now=timezone.now())["north"]["total"] == "400.00"  # 2 MWh at £200.


def test_an_auction_winner_is_told_only_of_the_awards_at_risk(gateway, north):
    works = gateway.unit(north, "works", technology="site-demand")
    auctioning.market()
    auctioning.need(3_000)
    auctioning.bid(north, {"17:00-18:00": [(1_000, 100)]})
    auctioning.bid(north, {"17:00-18:00": [(1_000, 100)]}, units=[works], ref="works")
    auctioning.bid(gateway.south, {"17:00-18:00": [(1_000, 100)]})
    auctioning.gate(gateway)
    gateway.beat()
    [entry] = in_feed(north)
    assert [each["ref"] for each in entry["records"]] == [auctioning.bid_of(north, "works").award.ref]
    assert "Due by 3 Mar 2026 16:00 GMT" in entry["reason"]
    assert (auctioning.bid_of(gateway.south).state, in_feed(gateway.south)) == ("won", [])


def test_under_ngeds_cycle_a_nomination_is_due_on_the_second_last_tuesday(gateway, north):
    gateway.staff.do(ParameterChange, "set_parameters", baseline_table="nged", reason="Policy")
    unit = gateway.unit(north, "works", technology="site-demand")
    gateway.offer(opportunity(start_date="2026-04-06"), opportunity("EARLY"))
    in_time, late = (warned(north, f"eligibility/?unit={unit}&opportunity={ref}") for ref in ("T", "EARLY"))
    assert in_time["missing-nomination"]["due_at"] == "2026-03-25T00:00:00Z"
    assert "too late" not in in_time["missing-nomination"]["remedy"]
    assert "too late" in late["missing-nomination"]["remedy"]


def test_a_profile_that_runs_out_is_for_the_operator_to_load(gateway, north):
    homes(600)
    gateway.offer(opportunity())
    assert warned(north)["expired-profile"]["who"] == "operator"
    text = references(last="2026-04-02", heat_pump="1")
    gateway.staff.do(Profile, "load", method="fixed-reference", file=upload(text), reason="Study")
    assert "expired-profile" not in warned(north)
    assert "on 3 Apr 2026" in warned(north, "eligibility/?opportunity=T")["expired-profile"]["cause"]


def test_history_is_too_little_only_if_the_days_to_come_cannot_make_it_up(gateway, north):
    homes(1)
    gateway.staff.do(Assignment, "assign", unit="homes", method="recent-history", from_date="2026-03-01", reason="Ok")
    gateway.offer(opportunity())
    send_days(north, date(2026, 2, 24), 4, unit="homes")
    warning = warned(north)["too-little-history"]
    assert "4 eligible working days, of the 5 needed" in warning["cause"]
    assert warning["due_at"] == "2026-04-09T23:00:00Z"  # The fifth working day of April, after Easter.
    assert warned(north, "eligibility/?opportunity=T") == {}
    send_days(north, date(2026, 2, 23), 1, unit="homes")
    assert warned(north) == {}


def test_a_large_fleets_history_is_judged_from_a_sample(gateway, north, monkeypatch):
    monkeypatch.setattr(outlook, "_HISTORIES_READ", 0)
    monkeypatch.setattr(outlook, "_LEAST_SAMPLE", 2)
    refs = homes(4)
    gateway.staff.do(Assignment, "assign", unit="homes", method="recent-history", from_date="2026-03-01", reason="Ok")
    assert "too-little-history" in warned(north)
    for ref in refs:
        send_days(north, date(2026, 2, 23), 6, asset=ref)
    assert warned(north) == {}


def test_silence_is_told_once_it_passes_the_share_that_spoils_history(gateway, north):
    refs = homes(20)
    gateway.at("2026-03-10 12:00")
    assert warned(north, "eligibility/?unit=homes")["no-recent-readings"]["place"] == "unit homes"
    north.ok("post", "readings/", [{"asset": ref, "start": "2026-03-10T09:00Z", "kwh": "-1"} for ref in refs[2:]])
    cause = warned(north)["silent-assets"]["cause"]
    assert cause.startswith("2 of its 20 assets sent no reading in the last 48 hours ('homes-0', 'homes-1')")
    north.ok("post", "readings/", [{"asset": refs[1], "start": "2026-03-10T09:00Z", "kwh": "-1"}])
    assert list(warned(north, "eligibility/?unit=homes")) == ["expired-profile"]


def test_held_readings_and_an_emergency_stop_are_told_to_their_own_provider(gateway, north):
    [ref] = homes(1)
    north.ok("post", "readings/", [{"asset": ref, "start": "2026-03-01T09:00Z", "kwh": "-50000"}])
    north.ok("post", f"units/{north.unit}/stop/")
    found = warned(north)
    assert (found["readings-held"]["place"], found["emergency-stop"]["place"]) == ("unit homes", f"unit {north.unit}")
    assert warned(gateway.south) == {}
    assert gateway.south.call("get", "eligibility/?unit=homes").status_code == 404


def test_a_provider_from_a_book_is_told_what_its_invoice_lacks(gateway, traders):
    provider = {"ref": "east", "name": "East Ltd", "contracted": "2024-05-01", "vat_number": "GB999999973"}
    market.load({"providers": [provider | {"self_billing_until": "2026-04-14"}]}, now=timezone.now())
    east = Api("east", issue_api_key(provider=Provider.objects.get(ref="east"), by=market.BY, now=timezone.now()))
    found = warned(east)
    assert {code: each["who"] for code, each in found.items()} == {
        "supplier-details": "provider",
        "self-billing-agreement": "provider",
        "operator-details": "operator",
        "operator-vat-number": "operator",
    }
    assert {each["due_at"] for each in found.values()} == {"2026-04-14T23:00:00Z"}
    assert "ends on 14 Apr 2026, and your invoice for March 2026" in found["self-billing-agreement"]["cause"]
    east.ok("put", "qualification/agreements/self-billing/acceptance/", {"version": 1})
    east.ok("put", "qualification/supplier-details/", SUPPLIER)
    assert {each["who"] for each in warned(east).values()} == {"operator"}
    for staff in (gateway.staff, Staff("second")):
        assert "supplier-details" in warned(east)
        staff.do(SupplierRecord.objects.get(provider__ref="east"), "approve", reason="Rang")
    assert sorted(warned(east)) == ["operator-details", "operator-vat-number"]


def test_an_award_warns_of_its_signals_its_size_and_a_suspension(gateway, north):
    award = live.award("north-a", units=[north.unit], windows=[live.window(mw="2"), live.window("21:00", "22:00")])
    market.load({"awards": [award]}, now=timezone.now())
    Channel.objects.create(provider=north.record, method="webhook", disabled_at=timezone.now())
    gateway.staff.do(north.record, "suspend", reason="Audit")
    found = warned(north, "awards/north-a/")
    assert list(found) == ["signal-channel", "suspended", "installed-capacity"]
    assert {each["due_at"] for each in found.values()} == {"2026-04-07T15:00:00Z"}
    north.ok("put", "awards/north-a/channel/", {"method": "poll"})
    assert "signal-channel" not in warned(north, "awards/north-a/")
    gateway.at("2026-04-07 22:00")
    assert warned(north, "awards/north-a/") == {}


def test_a_provider_that_never_fetched_its_last_signal_is_told(time_machine):
    zone = live.Live(time_machine).load(live.award("north-a"))
    zone.dispatch()
    zone.beat("19:00")
    assert "17:00 BST, never reached you by poll" in warned(zone.north, "awards/north-a/")["signal-channel"]["cause"]
    zone.dispatch("1", "19:30", "20:00")
    zone.north.get("signals/")
    zone.beat("21:00")
    assert "signal-channel" not in warned(zone.north, "awards/north-a/")


def test_an_nie_bidder_is_told_of_the_proving_test_and_of_last_years_readings(gateway, north):
    gateway.staff.do(ParameterChange, "set_parameters", baseline_table="nie", reason="Policy")
    assert "no reading for 2025-03-02T00:00:00Z" in warned(north)["too-little-history"]["cause"]
    spans = [Span(*(auctioning.minute(clock, date(2026, 3, day)) for clock in ("16:00", "18:00"))) for day in (3, 10)]
    ids = [Unit.objects.get(ref=north.unit).id]
    service = Service(unit_ids=ids, spans=spans, direction="demand-down", product="nie-dynamic")
    test, history = payment_warnings(provider_id=north.record.id, services=[service], now=timezone.now())
    assert (test.code, history.code) == ("proving-test", "too-little-history")
    assert "no reading for 2025-03-04T16:00:00Z" in history.cause


def test_more_units_take_no_more_queries_and_those_past_the_limit_are_said_to_be_unchecked(north):
    def load(numbers):
        units = [{"ref": f"u{n}", "provider": "north", "zone": "DYN", "minutes": 30} for n in numbers]
        market.load(
            {"units": [each | {"assets": [asset(each["ref"], n)]} for n, each in zip(numbers, units, strict=True)]}
        )
        with CaptureQueriesContext(connection) as queries:
            return north.get("eligibility/")["warnings"], len(queries)

    (_, few), (found, many) = load(range(2)), load(range(2, 205))
    assert (many, len(found)) == (few, 200)
    assert found[-1]["cause"] == "only 200 units were checked, and 6 from u199 on were not"
