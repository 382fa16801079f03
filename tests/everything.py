"""A market in which every kind of event has happened, so that every read model has rows."""

import io
from datetime import date, timedelta

from django.utils import timezone

from flexledger.baselines.models import Assignment, Override, Profile, Review, Version
from flexledger.baselines.operations.accuracy import measure
from flexledger.curtailment.models import Constraint
from flexledger.dispatch.models import Instruction, OperatorKey, ProvingTest, Signal, Unavailability
from flexledger.insight.models import Budget
from flexledger.insight.operations.summarising import summarise
from flexledger.metering.models import Hold
from flexledger.outbox.models import UnsentEmail
from flexledger.portal.book.dispatch_file import read_dispatches
from flexledger.portal.book.dispatches import import_dispatches
from flexledger.registry.models import HolidayChange, ParameterChange, Provider, SupplierRecord, UnitChange, Zone
from flexledger.reports.models import FollowUp
from flexledger.settlement.models import (
    Amendment,
    AwardResult,
    Bill,
    FinanceCodes,
    Invoice,
    PaymentRun,
    Query,
    Remittance,
    Revision,
)
from tests import auctioning, live, market
from tests.baselines.zone import PLANNING
from tests.billing import OPERATOR
from tests.gateway import PQQ, SUPPLIER, Staff, asset, mpan, upload
from tests.journeys.test_gateway import play
from tests.portal.test_import_dispatches import as_csv
from tests.portal.test_import_dispatches import row as dispatch
from tests.publishing.test_shapes import collection, feature


def everything(gateway):
    staff = gateway.staff
    north, south = play(gateway)
    staff.do(ParameterChange, "set_parameters", key_link_days=3, reason="Policy")
    markup, now = "<script>alert(1)</script>", timezone.now()
    staff.do(HolidayChange, "add_holiday", region="england-and-wales", day="2027-06-03", reason=markup)
    staff.do(HolidayChange.objects.get(), "withdraw", reason=markup)
    UnsentEmail.objects.create(
        to="a@dno.example", subject=markup, is_urgent=False, state="failed", written_at=now, due_at=now, problem=markup
    )
    staff.do(Zone.objects.get(ref="SEC"), "amend", name="Renamed")
    staff.do(Zone, "load_shapes", file=upload(collection(feature(code="DYN")), "zones.geojson"))
    west = gateway.account("west")
    west.ok("put", "qualification/pin/", {"name": "<script>alert(1)</script>"})
    west.ok("put", "qualification/pqq/", PQQ | {"discretionary_exclusion_applies": True})
    staff.do(west.record, "decide_pqq", outcome="failed", reason="Too recent")
    staff.do(west.record, "terminate", reason="Withdrew")
    user = north.ok("post", "users/", {"name": "Night desk", "email": "night@north.example"})
    north.ok("put", f"users/{user['id']}/roles/", {"roles": ["operations"]})
    north.ok("delete", f"users/{user['id']}/")
    staff.do(south.record, "change_vat_number", vat_number="GB999999875", reason="Regrouped")
    staff.do(south.record, "record_agreement", last_date="2027-03-31", reference="<script>alert(1)</script>")

    north.ok(
        "post",
        "assets/",
        [asset("moves", 11), asset("rejected", 1), asset("held", 70, conflicts="x"), asset("spare", 71)],
    )
    staff.do(gateway.version(north, "moves"), "approve", moves_on="2026-06-01")
    staff.do(gateway.version(north, "rejected"), "reject", reason="Not yours")
    north.ok("post", "assets/", {"ref": "spare", "capacity_kw": "7"})
    north.ok("post", f"units/{north.units[0]}/change/", {"add": ["spare"]})
    staff.do(UnitChange.objects.get(state="waiting"), "reject", reason="Later")
    north.ok("post", f"units/{north.units[0]}/change/", {"add": ["spare"]})
    north.ok("post", "assets/", asset("home", 172, technology="battery", scale="domestic", capacity_kw="7"))
    north.homes = north.ok("post", "units/", {"name": "Homes", "zone": "DYN", "minutes": 30, "assets": ["home"]})["ref"]
    moved = {"asset": "home", "action": "move", "postcode": "EX1 1AB", "meter_points": [mpan(173)]}
    north.ok("post", "fleet-changes/", [moved])

    meter(north, staff)

    notice = [{"start": "2023-07-03T17:30:00Z", "end": "2023-07-03T18:00:00Z"}]
    market.load(
        {"units": [market.unit("old", "south", zone="DYN")], "awards": [market.award("old", "old", unavailable=notice)]}
    )
    moved = {"ref": "moved", "name": "Moved Ltd", "contracted": "2020-01-01"}
    market.load({"providers": [moved], "units": [market.unit("moved", "moved", zone="DYN", assets=[asset("a", 890)])]})
    staff.do(Provider.objects.get(ref="moved"), "rename", name="Moved In Ltd", reason="<script>alert(1)</script>")
    past = io.BytesIO(as_csv([dispatch(available=("1", "10"), company_name="moved", fu_id="moved", zone="DYN")]))
    rows, _ = read_dispatches(past, now=timezone.now())
    import_dispatches(rows=rows, baseline="zero", minutes=30, by=market.BY, now=timezone.now())
    operate(gateway, north)
    follow_up(gateway, north)
    constrain(gateway, north)
    bill(gateway, north)
    baseline(gateway, north)
    auction(gateway, north)
    staff.do(Budget, "set_budget", year="2026/27", zone="DYN", amount_pence="5000", reason=markup)
    summarise(now=timezone.now())
    return north, south


def meter(api, staff):
    """A file read by saved conventions, an asset with two meter points, a unit's sum, and impossible values."""
    for name in ("kept", "dropped"):
        api.ok("put", f"readings/conventions/{name}/", {"positive": "export", "minutes": 1})
    api.ok("delete", "readings/conventions/dropped/")
    api.ok("post", "assets/", asset("two-way", 72, meter_points=[mpan(72), mpan(73)]))
    start = (timezone.now().replace(second=0, microsecond=0) - timedelta(minutes=1)).isoformat()
    member = api.get(f"units/{api.units[0]}/assets/")["results"][0]["asset"]
    for owner in (f"mpan={mpan(72)}", f"mpan={mpan(73)}", f"asset={member}"):
        path = f"readings/uploads/?conventions=kept&name=<script>alert(1)</script>&{owner}"
        api.upload = api.ok("post", path, f"start,kw\n{start},9000\n", content_type="text/csv")["id"]
    api.ok("post", "readings/", [{"asset": ref, "start": start, "kw": "859000"} for ref in ("two-way", member)])
    held, markup = Hold.objects.get(asset__ref="two-way"), "<script>alert(1)</script>"
    staff.do(held, "discard", reason=markup)
    staff.do(held, "set_limit", most_w="200000", reason=markup)


def operate(gateway, north):
    """A day of dispatch for an NIE award, on 5 May."""
    staff, day, markup = gateway.staff, "2026-05-05", "<script>alert(1)</script>"
    award = live.award("north-nie", product="nie-dynamic", windows=[live.window(f"{day} 16:00", f"{day} 20:00")])
    unit = live.book(award)["units"][0] | {"zone": "DYN"}
    market.load({"units": [unit], "awards": [award | {"limits": {"recovery_minutes": 0}}]})
    control = live.Live(gateway.clock)
    control.at(f"{day} 09:00")
    control.north, control.operator = north, live.operator_of(staff)
    first_key, north.operator = OperatorKey.objects.get(), live.operator_of(staff)
    for start, end in (("10:00", "10:30"), ("11:00", "11:30")):
        staff.do(ProvingTest, "arrange", award="north-nie", start=f"{day} {start}", end=f"{day} {end}")
        if start == "10:00":
            control.meter("north-nie", f"{day} {start}", f"{day} {end}")
        control.beat(f"{day} {end}")
    staff.do(ProvingTest.objects.get(outcome="waiting"), "cancel", reason=markup)
    north.ok("put", "awards/north-nie/channel/", {"method": "poll"})
    north.ok("post", "sandbox/dispatches/")
    unheard = control.dispatch("1", f"{day} 16:00", f"{day} 16:30", zone="DYN", note=markup)
    control.beat(f"{day} 16:20")
    staff.do(Signal.objects.get(instruction=unheard), "dismiss", reason=markup)
    event = control.dispatch("1", f"{day} 17:00", None, zone="DYN")
    north.ok("post", f"signals/{event.signals.get().id}/receipt/", {"is_confirmed": False, "note": markup})
    control.at(f"{day} 17:40")
    staff.do(Instruction.objects.get(id=unheard.id), "rule_unsent", reason=markup)
    control.change(event, "stop", end=f"{day} 18:00", reason=markup)
    form = dict.fromkeys(("reason", "mitigation", "signed_by"), markup)
    north.notice = control.notify("north-nie", f"{day} 17:30", f"{day} 18:00", form=form).json()["id"]
    staff.do(Unavailability.objects.get(id=north.notice), "accept", reason=markup)
    for method in ("post", "delete", "post"):
        north.ok(method, "units/north-nie/stop/", {"reason": markup})
    control.beat(f"{day} 17:45")
    staff.do(first_key, "revoke")


def follow_up(gateway, north):
    """Reports on 5 May's events, one of which delivers nothing."""
    control, day = live.Live(gateway.clock), "2026-05-05"
    control.meter("north-nie", f"{day} 17:00", f"{day} 18:00", kw="-1000", api=north)
    control.later(minutes=1)
    row, markup = FollowUp.objects.get(), "<script>alert(1)</script>"
    north.ok("put", f"follow-ups/{row.id}/form/", dict.fromkeys(("reason", "mitigation", "signed_by"), markup))
    gateway.staff.do(row, "close", reason=markup)
    north.follow_up = row.id


def constrain(gateway, north):
    """One period behind an export constraint, late on 5 May. `bill` then invoices it."""
    staff, day, markup = gateway.staff, "2026-05-05", "<script>alert(1)</script>"
    market.load({"units": [{"ref": "north-solar", "provider": "north", "zone": "DYN", "minutes": 1}]})
    staff.do(Constraint, "define", ref="GSP", name=markup, zone="DYN", least_participants=1)
    facts = {"connected_date": "2020-01-01", "capacity_w": "1", "sensitivity_e6": "0.5", "is_flexible": "on"}
    staff.do(constraint := Constraint.objects.get(), "connect", unit="north-solar", ref="north-solar", **facts)
    north.ok("post", "connections/north-solar/orders/", {"offer_price": "50", "bid_price": "40"})
    control = live.Live(gateway.clock)
    control.meter("north-solar", f"{day} 18:59", f"{day} 19:00", kw="1000", api=north)
    live.operator_of(staff).ok("post", "operator/constraints/GSP/periods/", {"relief_mw": "0.25"})
    control.meter("north-solar", f"{day} 19:00", f"{day} 19:15", kw="500", api=north)
    staff.do(constraint, "reinforce", cost_pence="1000", expected_date="2028-04-01")
    north.ok("put", "connections/north-solar/reinforcement/", {"opts_out": True})


def bill(gateway, north):
    """April is queried, deferred, paid and adjusted; and a group with a gap in it is settled for May."""
    staff, second, day, markup = gateway.staff, Staff("second"), "2026-05-06", "<script>alert(1)</script>"
    staff.do(ParameterChange, "set_parameters", **OPERATOR, reason=markup)
    award = live.award(
        "north-pair", units=["north-x", "north-y"], windows=[live.window(f"{day} 16:00", f"{day} 20:00")]
    )
    event = {"start": live.iso(f"{day} 17:00"), "end": live.iso(f"{day} 17:04"), "dispatched_mw": "1", "price": "100"}
    units = [unit | {"zone": "DYN"} for unit in live.book(award)["units"]]
    market.load({"units": units, "awards": [award | {"events": [event]}]})
    control = live.Live(gateway.clock)
    control.north = north
    control.at(f"{day} 18:00")
    for kw in ("-1000", "0"):
        control.meter("north-x", f"{day} 17:00", f"{day} 17:04", kw=kw)
    gateway.beat("2026-06-01 06:00")
    north.query = north.ok("post", "queries/", {"month": "2026-05", "text": markup})["id"]
    staff.do(Query.objects.get(), "resolve", text=markup)
    staff.do(Revision.objects.get(state="waiting"), "approve", reason=markup)
    latest = AwardResult.objects.filter(award__ref="north-pair", superseded_by=None)
    estimate = {"start": f"{day} 17:00", "end": f"{day} 17:02", "watts": "-1000", "reason": markup}
    staff.do(latest.get(), "estimate", unit=latest.get().award.dispatch_group.units.get(ref="north-y").id, **estimate)
    staff.do(latest.get(), "accept_gaps", reason=markup)
    staff.do(Bill.objects.get(provider__ref="north", month="2026-05"), "defer", reason=markup)
    for how, values in (
        ("adjust", {"provider": "north", "amount_pence": "1"}),
        ("end_award", {"award": "north-pair", "end": f"{day} 19:00"}),
    ):
        staff.do(Amendment, how, **values, reason=markup)
        second.do(Amendment.objects.get(state="waiting"), "approve")
    gateway.beat()
    staff.do(latest.get(), "accept_gaps", reason=markup)
    gateway.beat("2026-07-15 06:00")
    gateway.beat()
    invoice = Invoice.objects.filter(provider__ref="north", mode="self-billing").last()
    pay(gateway, north, second)
    staff.do(invoice, "pay", reference=markup)
    north.invoice = invoice.id


def pay(gateway, north, second):
    """One run is cancelled, and North's part of another is paid and returned. North then asks to change its bank."""
    staff, markup = gateway.staff, "<script>alert(1)</script>"
    staff.do(ParameterChange, "set_parameters", sort_code="000002", account_number="00000002", reason=markup)
    staff.do(FinanceCodes, "set_codes", provider=north.record.id, supplier_number="V1042", purchase_order="PO-2026-17")
    staff.do(PaymentRun, "make", due_by_date="2026-12-31")
    staff.do(PaymentRun.objects.get(), "cancel", reason=markup)
    staff.do(PaymentRun, "make", due_by_date="2026-12-31")
    second.do(PaymentRun.objects.get(state="waiting"), "approve")
    remittance = Remittance.objects.get(provider=north.record, state="approved")
    staff.do(remittance, "pay", paid_date="2026-07-15")
    for each in Remittance.objects.filter(state__in=["approved", "paid"]):
        staff.do(each, "send_back", reason=markup)
    north.remittance = remittance.id
    north.ok("put", "qualification/supplier-details/", SUPPLIER | {"account_number": "87654321"})
    staff.do(SupplierRecord.objects.get(state="waiting"), "approve", reason="Rang")


def baseline(gateway, north):
    """Nominations, and all that staff can do about them, for a unit whose April is already calculated."""
    staff, unit, markup = gateway.staff, north.units[0], "<script>alert(1)</script>"
    staff.do(Profile, "load", method="planning-profile", file=upload(PLANNING.format(last="2026-05-31")), reason=markup)
    north.ok("post", f"units/{unit}/nominations/", {"mw": "-1"})
    north.ok("post", "baseline-reviews/", {"unit": unit, "kind": "nomination", "reason": markup})
    staff.do(Review.objects.get(), "approve", decision=markup)
    staff.do(Assignment, "assign", unit=unit, method="same-weekday", from_date="2026-06-01", reason=markup)
    staff.insist(
        Override, "set_value", unit=unit, start="2026-06-01 17:00", end="2026-06-01 18:00", watts="1", reason=markup
    )
    staff.do(Override.objects.get(), "withdraw", reason=markup)
    version = Version.objects.filter(unit__ref=unit).first()
    measure(
        provider_id=version.provider_id, month=live.APRIL, again=[version.unit_id], by=market.BY, now=timezone.now()
    )
    north.baseline = version.id


def auction(gateway, north):
    """A market with its gate on the day. The result for 15 July is rejected, and the next day has a sealed bid."""
    unit = north.units[0]
    north.send_readings(unit)
    auctioning.everything(gateway, north, unit, day=date(2026, 7, 15))
