import csv
import io
from datetime import date

import fastexcel
from django.core.management import call_command

from flexledger.dispatch.models import DispatchRequest
from flexledger.insight.models import Budget, Summary
from flexledger.registry.models import Zone
from flexledger.settlement.models import Adjustment, AwardResult, Invoice
from tests import live, market
from tests.billing import Billing
from tests.insight.asking import assert_reconciled, caught_up, figures
from tests.website.forms import words
from tests.website.signing_in import client_for

MONEY = ("spend", "invoiced", "committed", "forecast")
RELIABILITY = ("events", "delivery_percent", "short_events", "availability_percent", "silent_percent")


def test_spend_follows_a_month_from_commitment_to_a_credit_note_and_always_reconciles(db, time_machine):
    desk = Billing(time_machine).load(live.award("north-a"))
    unmeasured = market.unit("south-a", "south", minutes=1, baseline=[])
    event = {"start": live.iso("10:00"), "end": live.iso("10:30"), "dispatched_mw": "1", "price": "50"}
    held = live.award("south-a", price="900", events=[event], windows=[live.window("10:00", "11:00")])
    market.load({"units": [unmeasured | {"zone": "Z"}], "awards": [held]})
    assert desk.operator.get("operator/insight/spend/")["as_at"] is None

    def spend(asked="by=provider"):
        caught_up()
        assert_reconciled(desk.operator)
        return figures(desk.operator, f"spend/?{asked}", *MONEY)

    # North has 8 hours at £10. South has one, and half a MWh at £50.
    assert spend()["total"] == "0.00 0.00 115.00 115.00"
    called = desk.dispatch()
    desk.later(seconds=40)
    desk.north.ok("post", f"signals/{called.signals.get().id}/receipt/", {"is_confirmed": True})
    assert spend()["north"] == "0.00 0.00 180.00 180.00"
    desk.meter("north-a", "17:00", "17:30")
    desk.notify("north-a", f"{live.NEXT_DAY} 16:00", f"{live.NEXT_DAY} 18:00")
    desk.tick("2026-05-01 06:00")
    assert AwardResult.objects.get(award__ref="south-a").is_held
    # Half of the event earns £50, and halves the £60 for the 6 hours that were available. A held award stays committed.
    assert spend() == {
        "north": "80.00 0.00 0.00 80.00",
        "south": "0.00 0.00 35.00 35.00",
        "total": "80.00 0.00 35.00 115.00",
    }
    assert spend("provider=north&last_day=2026-04-07")["total"] == "70.00 0.00 0.00 70.00"
    assert spend("provider=north&first_day=2026-04-08")["total"] == "10.00 0.00 0.00 10.00"

    own = desk.north.get("reliability/")
    assert [own["total"][name] for name in (*RELIABILITY, "seconds_to_acknowledge")] == [
        1,
        "50.0",
        1,
        "75.0",
        "50.0",
        40,
    ]
    assert [row["ref"] for row in own["rows"]] == ["north-a"]
    assert desk.south.get("reliability/")["rows"] == []
    assert "north-a 1 50.0% 1 75.0% 100.0% 40 s 50.0%" in desk.staff.read(DispatchRequest.objects.get())
    assert "75.0%" in words(client_for(desk.north.record.id).get("/provider/reliability/"))
    assert "no figures yet" in words(client_for(desk.south.record.id).get("/provider/reliability/"))

    desk.staff.do(AwardResult.objects.get(award__ref="north-a", superseded_by=None), "accept_gaps", reason="Seen")
    desk.tick("2026-05-15 06:00")
    assert spend()["north"] == "80.00 80.00 0.00 80.00"
    desk.load_readings("north-a", "17:30", "18:00")
    desk.tick("2026-05-16 06:00")
    assert spend()["north"] == "80.00 80.00 0.00 80.00"
    desk.decide()
    assert spend()["north"] == "160.00 80.00 0.00 160.00"
    desk.amend("adjust", provider="north", amount_pence="-100.01")
    assert spend("by=zone")[""] == "-100.01 0.00 0.00 -100.01"
    desk.staff.do(Adjustment.objects.filter(invoice=None).first(), "invoice_now")
    assert Invoice.objects.last().kind == "credit-note"
    assert spend()["north"] == "59.99 59.99 0.00 59.99"
    assert "Adjustment -£100.01 to North" in desk.staff.get("/admin/insight/spend/?by=record&without=zone").text

    rows = set(Summary.objects.values_list())
    Summary.objects.all().delete()
    call_command("rebuild", "--market", stdout=io.StringIO())
    assert set(Summary.objects.values_list()) == rows


def test_a_budget_is_shown_only_against_what_it_is_for_and_downloads_have_real_numbers(db, time_machine):
    desk = live.Live(time_machine).load(live.award("north-a"))
    staff = desk.staff
    staff.do(Zone.objects.get(ref="Z"), "amend", type="dynamic", name="=Quay", licence_area="South West")
    staff.do(Budget, "set_budget", year="2026-27", amount_pence="£1,000", reason="Plan")
    for amount in ("500", "50"):
        staff.do(Budget, "set_budget", year="2026/27", zone="z", amount_pence=amount, reason="Plan")
    assert "negative" in staff.refused(Budget, "set_budget", year="2026/27", amount_pence="-1", reason="Plan")
    assert "regulatory year" in staff.refused(Budget, "set_budget", year="2026/28", amount_pence="1", reason="Plan")
    caught_up()

    def left(asked):
        return figures(desk.operator, f"spend/?{asked}", "budget", "left")

    assert left("by=zone") == {"Z": "50.00 -30.00", "total": "1000.00 920.00"}
    assert left("by=licence_area") == {"South West": "None None", "total": "1000.00 920.00"}
    assert left("by=year&provider=north") == left("by=year&last_day=2026-12-31")
    assert left("by=year&provider=north")["total"] == "None None"
    assert "Over budget" in staff.get("/admin/insight/spend/?zone=Z").text
    assert "Set the 2026/27 budget in zone Z at £500.00" in staff.read(Budget.objects.get(zone__ref="Z"))

    book = fastexcel.read_excel(staff.get("/admin/insight/spend/table.xlsx?by=zone").content)
    [cells] = book.load_sheet(0).to_polars().to_dicts()
    assert [cells[name] for name in ("name", "committed", "left")] == ["=Quay", 80, -30]
    assert cells["first_day"].date() == date(2026, 4, 1)
    [row] = csv.DictReader(io.StringIO(staff.get("/admin/insight/spend/table.csv?by=zone").content.decode("utf-8-sig")))
    assert [row[name] for name in ("name", "last_day", "left")] == ["'=Quay", "2027-03-31", "-30.00"]

    staff.do(Budget.objects.get(zone__ref="Z"), "withdraw", reason="Pooled")
    assert left("by=zone")["Z"] == "None None"
    for asked, cause in (
        ("zone=Mars", "Mars"),
        ("first_day=2026-05-02&last_day=2026-05-01", "before the first"),
    ):
        assert cause in str(staff.get(f"/admin/insight/spend/?{asked}").context["form"].errors)
        assert cause in desk.operator.call("get", f"operator/insight/spend/?{asked}").text


def test_use_is_expected_at_the_rate_of_recent_months_and_only_of_days_to_come(db, time_machine):
    windows = [live.window(f"2026-{day} 16:00", f"2026-{day} 20:00") for day in ("04-07", "05-20", "06-10")]
    desk = live.Live(time_machine).load(live.award("north-a", windows=windows))
    desk.dispatch()
    # One of April's four hours was used, at £100. By June, that is one of eight.
    for day, expected in (("04-30", "0.00"), ("05-01", "200.00"), ("05-21", "100.00"), ("06-01", "50.00")):
        desk.at(f"2026-{day} 09:00")
        caught_up()
        assert figures(desk.operator, "spend/", "committed", "expected")["total"] == f"220.00 {expected}"
