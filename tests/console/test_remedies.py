"""Whatever is held up leads to what puts it right."""

import inspect
import re
from dataclasses import fields
from html import unescape
from pathlib import Path
from typing import get_type_hints

from django.contrib import admin
from django.utils import timezone

import flexledger
from flexledger.baselines.models import Baseline, Override
from flexledger.console import home
from flexledger.console.base.remedies import Alerts, Remedy
from flexledger.console.home import queues
from flexledger.console.settlement import exceptions, remedies
from flexledger.core.errors import Problem
from flexledger.dispatch.models import Instruction
from flexledger.eventlog.models import Job
from flexledger.settlement.models import AwardResult, Bill
from flexledger.settlement.queries import bills, month_end
from tests.billing import Billing
from tests.console.test_home import words
from tests.console.test_roles import member
from tests.curtailment.conftest import connected_scenario, offered, offered_scenario  # noqa: F401
from tests.live import Live, award, book, window

SOURCE = Path(flexledger.__file__).parent


def address(staff, page, text):
    """Where the first link with this text leads."""
    found = re.search(rf'<a class="fl-link" href="([^"]+)">{re.escape(text)}</a>', staff.get(page).text)
    assert found, f"{page} has no link {text!r}"
    return unescape(found[1])


def filled(staff, page):
    return {field.name: field.value() for field in staff.get(page).context["form"] if field.value()}


def send(staff, page, **typed):
    answer = staff.post(page, filled(staff, page) | typed)
    assert answer.status_code == 302, answer.context["form"].errors or answer.context["unlikely"]
    return answer.url


def codes(pattern, *globs):
    return {code for glob in globs for path in SOURCE.glob(glob) for code in re.findall(pattern, path.read_text())}


def test_every_reason_for_holding_an_award_or_a_bill_has_a_remedy():
    holding = ("settlement/calculation.py", "dispatch/queries/assessed.py", "rules/payments/*.py")
    assert codes(r'\n    code = "([\w-]+)"', *holding) == remedies.OF_HOLDS.keys()
    imported = re.findall(r"settlement\.queries(?:\.| import )([\w, ]+?)(?: import|\n)", inspect.getsource(bills))
    modules = [f"settlement/queries/{name}.py" for name in ", ".join(["bills", *imported]).split(", ")]
    blocking = codes(r'Problem\(\s*"",[^\n]* "([\w-]+)"\)', *modules, "registry/queries/vat.py")
    assert blocking == remedies.OF_BILLS.keys() | remedies.OF_PROVIDERS.keys()


def test_every_table_on_the_home_page_has_remedies_and_every_queue_has_a_decision():
    builders = [getattr(build, "func", build) for *_, build in home.parts(None, [], [], timezone.now())]
    others = {each for each in builders if get_type_hints(each)["return"] != Alerts | None}
    lists_of_steps = {home.clock.alerts, home.after_restore.unfinished, home._set_up, queues.table}
    assert others == {*lists_of_steps, home.dispatch.live_events}
    for queue in queues._QUEUES:
        assert any(each.form for each in admin.site.get_model_admin(queue.model)._operations().values()), queue.title


def test_every_remedy_opens(gateway, after_everything):
    staff, now, bill, result = gateway.staff, timezone.now(), Bill.objects.first(), AwardResult.objects.first()
    found = [mend(result) for mend in remedies.OF_HOLDS.values()]
    found += remedies.of_bill(bill, [Problem("", "", rule) for rule in remedies.OF_BILLS | remedies.OF_PROVIDERS])
    kinds = exceptions._kinds(bill.period, now)
    assert len(kinds) == sum("QuerySet" in str(each.type) for each in fields(month_end.Exceptions))
    for kind in kinds:
        if kind.name not in ("Failed job", "Held award", "Cannot be invoiced", "Gaps to review"):
            found += kind.remedies(kind.rows.model.objects.first())
    for *_, build in home.parts(staff.user, [], [], now):
        if isinstance(table := build(), Alerts):
            assert all(row[-1] for row in table.rows), table.title
            found += table.rows[0][-1]
    assert all(isinstance(each, Remedy) for each in found)
    for url in {each.url for each in found if each.url and "/after-a-restore/" not in each.url}:
        assert staff.get(url).status_code == 200, url  # A list redirects if it does not know a filter.


def test_a_held_award_leads_to_an_override_and_its_gap_to_an_estimate_and_both_reach_the_statement(db, time_machine):
    one = award("north-a", product="operational-utilisation", windows=[window(price="0")])
    billing, units = Billing(time_machine), book(one)["units"]
    del units[0]["baseline"]
    Live.load(billing, one, units=units)
    billing.dispatch()
    billing.meter("north-a", "17:00", "17:30")
    assert billing.result("north-a")["held"]["code"] == "missing-baseline"
    analyst = member("Settlement")
    held = address(analyst, "/admin/", "Give each unit its missing baseline")
    assert address(analyst, held, "north-a").startswith("/admin/registry/unit/")
    assert "Set an override (ask Settlement)" in words(member("Auditor"), held)

    override = address(analyst, held, "Set an override")
    assert filled(analyst, override) == {"unit": "north-a", "start": "2026-04-07 17:00", "end": "2026-04-07 18:00"}
    assert send(analyst, override, watts="-1", reason="Its usual load") == held
    assert "None is missing now" in words(analyst, held)
    send(analyst, address(analyst, held, "Settle again"))
    assert billing.statement()[2] == "50.00"  # Half an hour of 1 MW at £100/MWh.

    estimate = billing.staff.url(AwardResult.objects.get(superseded_by=None), "estimate")
    assert "north-a 7 Apr 2026 17:30 BST 7 Apr 2026 18:00 BST Every reading" in words(analyst, estimate)
    send(analyst, estimate, watts="0", end="2026-04-07 17:45", reason="From the site's log")
    estimate = billing.staff.url(AwardResult.objects.get(superseded_by=None), "estimate")
    assert filled(analyst, estimate)["start"] == "2026-04-07 17:45"
    send(analyst, estimate, watts="0", reason="From the site's log")
    assert billing.statement()[2] == "100.00"


def test_control_sees_an_events_limits_and_its_outage_and_replaces_it(db, time_machine):
    limits = {"min_run_minutes": 30, "max_run_minutes": 90}
    live = Live(time_machine).load(award("north-a", limits=limits), award("south-a", price="200"))
    staff, event = live.staff, live.dispatch()
    extend = words(staff, staff.url(event, "extend"))
    assert "Present end 7 Apr 2026 18:00 BST Maximum run 90 minutes Latest end 7 Apr 2026 18:30 BST" in extend
    assert "at most 90 minutes" in staff.refused(event, "extend", end="18:31")
    staff.do(event, "extend", end="18:30")
    assert "It cannot be extended" in words(staff, staff.url(event, "extend"))
    assert "Soonest end that this allows 7 Apr 2026 17:30 BST" in words(staff, staff.url(event, "stop"))
    stop_all = staff.url(event.request, "stop_all")
    assert "7 Apr 2026 18:30 BST 30 minutes Stood down" in words(staff, stop_all)

    assert live.notify("north-a", "17:00", "19:00").status_code == 201
    assert re.search("Outages during this event .* It is unavailable .* A pump failed", staff.read(event))
    proposal = send(staff, address(staff, "/admin/", "Ask for power in its place"))
    send(staff, proposal.partition("change/")[0] + "confirm/")
    replacement = Instruction.objects.get(group__award__ref="south-a")
    assert (replacement.start, replacement.end - replacement.start, replacement.size_w) == (event.start, 90, 1_000_000)

    staff.insist(Override, "set_value", unit="north-a", start="21:00", end="22:00", watts="-2", reason="A new line")
    assert re.search("Overrides in force .* A new line", staff.read(Baseline.objects.get(unit__ref="north-a")))
    job = Job.objects.create(
        kind="test", arguments={}, queue="batch", run="r", stage=0, state="failed", due_at=timezone.now()
    )
    send(staff, address(staff, "/admin/", "Try it again"))
    job.refresh_from_db()
    assert job.state != "failed"


def test_a_cleared_period_shows_its_prices_and_shares_and_its_events_show_their_set_points(offered):  # noqa: F811
    offered.order("west", offer_price="20", offer_mw="6")
    offered.relieve("8")
    page, staff = offered.staff.read(offered.period()), offered.staff
    # For a quarter of an hour: 2 MW at £60 and 6 MW at £20 are £30 each, shared by the 4 MW that each farm was spared.
    assert "south 2 60.00 60.00 £30.00 west 6 20.00 20.00 £30.00 In all £60.00" in page
    assert "north 4 4 50% None £30.00 south 4 4 50% None £30.00 In all £60.00" in page
    room = words(staff, staff.url(Instruction, "control_room"))
    assert "Set-point 0 MW A cut of 6 MW" in room
    assert "Target" not in room
    event = staff.read(Instruction.objects.get(group__award__ref="west"))
    assert "Set-point, MW 0" in event
    assert "a set-point of 0" in event
    listed = offered.operator.get("operator/events/")["results"]
    assert [(x["set_point_mw"], x["dispatched_mw"]) for x in listed if x["award"] == "west"] == [("0", "-6")]
    offered.at("12:05")
    assert "Set-point 0" in words(staff)
