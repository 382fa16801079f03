"""Pickers, the search for everything, and the figures in lists."""

import csv
import io
import re
import unicodedata

from django import forms
from django.contrib import admin
from django.contrib.auth.models import User

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.pickers import PickerField
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.registry.models import Zone
from flexledger.settlement.models import Bill
from flexledger.trades.models import Award, Opportunity
from tests import live, market
from tests.cloning import Cloner
from tests.console.test_lists import ASSETS, UNITS, listed
from tests.console.test_roles import member
from tests.gateway import Staff, opportunity

ZONES, EVENTS, LOG = "/admin/registry/zone/", "/admin/dispatch/instruction/", "/admin/eventlog/record/"


def found(staff, typed):
    sections = staff.get("/admin/find/", {"q": typed}).context["sections"]
    return {each.title: [re.sub("<.*?>", "", row[0]) for row in each.rows] for each in sections if each.rows}


def suggested(staff, kind, typed):
    return [each["ref"] for each in staff.get(f"/admin/suggestions/{kind}/", {"q": typed}).json()["suggestions"]]


def exported(staff, page):
    text = b"".join(staff.get(f"{page}list.csv").streaming_content).decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def descendants(cls):
    return {each for child in cls.__subclasses__() for each in (child, *descendants(child))}


def test_no_form_asks_for_a_zone_unit_award_or_provider_without_a_picker(db):
    admin.site.get_urls()
    names_one = re.compile(r"(.*_)?(zone|unit|award|provider)(_ref|_id)?")
    asks_for_a_ref = re.compile(r"(Its|An? (zone|unit|award|provider)'s) ref\b")
    pickers, without = 0, []
    for form in descendants(OperationForm):
        try:
            fields = form().fields
        except (AttributeError, TypeError, ValueError):  # It needs a record.
            fields = form.base_fields
        for name, field in fields.items():
            if isinstance(field, PickerField):
                pickers += 1
            elif isinstance(field.widget, forms.TextInput) and (
                names_one.fullmatch(name) or asks_for_a_ref.match(str(field.help_text))
            ):
                without.append(f"{form.__name__}.{name}")
    assert without == ["UploadForm.asset"]  # "Its ref" is an asset's, which has no name.
    assert pickers > 20


def test_capitals_and_accents_do_not_matter_and_other_characters_stand_for_themselves(gateway):
    staff = gateway.staff
    names = {
        "A": "Énergie Nord",
        "B": "Energie [Sud] 5%",
        "C": "Tŷ\u2019r Bont (*)",
        "D": unicodedata.normalize("NFD", "Pré"),
    }
    staff.load(Zone, "ref,name,type\n" + "".join(f"{ref},{name},secure\n" for ref, name in names.items()))
    for typed, refs in {
        **dict.fromkeys(["énergie", "energie", "ÉNERGIE", unicodedata.normalize("NFD", "Énergie")], "AB"),
        "nord énergie": "A",
        '"nord énergie"': "",
        "[sud]": "B",
        "%": "B",
        "n_rgie": "",
        "n?rgie": "",
        "n.rgie": "",
        "ty'r": "C",
        "*": "C",
        "(": "C",
        "\\": "",
        "pré": "D",
        "中": "",
    }.items():
        assert sorted(suggested(staff, "zone", typed)) == list(refs), typed
    assert sorted(listed(staff, ZONES, q="énergie")) == [names["B"], names["A"]]
    assert found(staff, "energie")["Zones"] == ["B", "A"]


def test_a_picker_takes_a_ref_or_a_whole_name_and_never_guesses(gateway, traders):
    staff = gateway.staff
    staff.load(Zone, "ref,name,type\nE1,Énergie,dynamic\nT1,Twin,dynamic\nT2,twin,dynamic\nX,E1,dynamic\n")

    def refusal(zone):
        return " ".join(staff.attempt(Opportunity, "set_one", zone=zone).context["form"].errors.get("zone", ()))

    assert refusal("TWIN").endswith("is more than one zone. Give a ref: T1 (Twin); T2 (twin)")
    assert refusal("nerg").endswith("It may be: E1 (Énergie)")
    for typed in ("E1", " energie "):
        assert staff.attempt(Opportunity, "set_one", zone=typed).context["form"].cleaned_data["zone"] == "E1"
    assert suggested(staff, "unit", "north dynamic") == [traders[0].unit]

    Cloner().grow(Zone, 40)
    answer = staff.get("/admin/suggestions/zone/").json()
    assert (len(answer["suggestions"]), answer["has_more"]) == (10, True)
    User.objects.create_user("roleless", is_staff=True)
    assert Staff("roleless").get("/admin/suggestions/zone/").status_code == 403
    assert found(Staff("roleless"), "north") == {}


def test_an_award_that_is_picked_is_the_one_that_is_acted_on(db):
    windows = [live.window("2026-06-01 00:00", "2026-06-01 00:30")]
    market.load(live.book(live.award("north-a", windows=windows)))
    staff, award = Staff(), Award.objects.get()
    assert suggested(staff, "award", award.provider.name) == ["north-a"]
    page = staff.get(staff.url(Unavailability, "deem"), {"award": "north-a"}).text
    assert re.search(r'value="north-a"[^>]*data-suggestions="/admin/suggestions/award/"', page)
    staff.do(Unavailability, "deem", award="NORTH-A", start="2026-06-01 00:00", end="2026-06-01 00:30", reason="Gone")
    assert Unavailability.objects.get().group.award == award


def test_the_search_shows_nothing_sealed_and_only_what_the_role_may_see(gateway, traders):
    north, officer, control = traders[0], member("Market"), member("Control")
    trade = gateway.offer(opportunity())
    before = found(officer, "North")
    north.bid("T", north.unit)
    assert found(officer, "North") == before
    assert "Event log" not in found(officer, "response")
    gateway.confirm("T")
    after, award = found(officer, "north ltd"), trade.awards.get()
    assert (after["Responses"], after["Awards"], after["Assets"]) == (["main"], [award.ref], ["unit"])
    assert "Event log" in found(officer, "response")
    assert {"Responses", "Event log", "Supplier details"} & found(control, "north ltd").keys() == set()
    assert listed(control, "/admin/trades/award/", q="north ltd") == found(control, "north ltd")["Awards"]

    [row], response = exported(control, "/admin/trades/award/"), trade.responses.get().terms
    assert float(row["Peak capacity, MW"]) * 1e6 == response.capacity_w
    assert float(row["Availability, £/MW/h"]) * 1e4 == response.availability_price_e4
    assets = {(row["Provider"], row["Zone"], row["Unit"]) for row in exported(control, ASSETS)}
    assert ("North Ltd", "Dynamic zone", north.unit) in assets
    assert {row["Assets"] for row in exported(control, UNITS)} == {"1"}


def test_an_instructions_id_finds_its_event_and_a_verb_finds_the_logs_entries(gateway, after_everything):
    staff, event = gateway.staff, Instruction.objects.filter(kind="called", state="issued").earliest("id")
    assert found(staff, event.ref.lower())["Events"] == [event.unit_id]
    assert listed(staff, EVENTS, q=event.ref) == [str(event)]
    entries = {entry.partition(",")[0] for entry in listed(staff, LOG, q="override")}
    assert entries == {"baseline overridden", "baseline override withdrawn"}
    assert "Event log" in found(staff, "Override")
    assert {"Awards", "Assets", "Events", "Bills"} <= found(staff, event.provider.name).keys()
    statements = staff.get("/admin/settlement/statement/").context["cl"]
    searched = statements.model_admin.searched(staff.get("/admin/find/").wsgi_request)
    assert searched.count() == statements.result_count < statements.model.objects.count()
    assert len(found(staff, "e")) > 25  # Nearly every list draws its rows.

    [row] = (row for row in exported(staff, EVENTS) if row["Instruction ID"] == event.ref)
    hours = (event.ends_at - event.starts_at).total_seconds() / 3600
    assert float(row["Dispatched, MWh"]) == round(abs(event.dispatched_w) / 1e6 * hours, 6) > 0
    totals = {row["Statement, before VAT"] for row in exported(staff, "/admin/settlement/bill/")}
    assert f"{Bill.objects.exclude(statement=None).earliest('id').statement.total_pence / 100:.2f}" in totals
