"""Saying what a file's columns hold, and being told what was done with them: in the console, by API and by command."""

import re
from datetime import timedelta
from io import StringIO

import pytest
from django.contrib.auth.models import Permission, User
from django.core.management import call_command
from django.utils import timezone

from flexledger.background.models import KeptChunk, KeptFile
from flexledger.metering import options
from flexledger.metering.files.roles import NamedColumns
from flexledger.metering.models import FileChunk, SavedConventions, Upload
from flexledger.metering.operations import uploads
from flexledger.registry.models import Asset
from tests.commands import run
from tests.console.form_pages import Page
from tests.gateway import Staff, upload
from tests.metering.homes import A, asset_kw, home, set_up_homes, unit_kw
from tests.metering.samples import SUMMER, layouts, read, rows, text
from tests.metering.test_uploads import post, status

pytestmark = pytest.mark.once

TIMES = ("2026-01-06 12:00", "2026-01-06 12:30")
IN_AND_OUT = text([["MPAN", "When", "In", "Out", "Note"], [A, TIMES[0], 2, 0.5, "<b>"], [A, TIMES[1], 1, 0, "<b>"]])
NETTED = [-3, -2]
SAID = {"quantity": "kwh", "stamp": "start", "timezone": "UTC"}
ALWAYS = ["provider_id", "file", "saved_id", "saves", "save_as"]


@pytest.fixture
def gateway(providers_scenario, db, time_machine):
    return providers_scenario.restore(time_machine)


@pytest.fixture
def north(gateway):
    return set_up_homes(gateway)


def begin(gateway, content, **more):
    chosen = {"provider_id": gateway.north.record.id, "file": upload(content, "site.csv")}
    return Page.of(gateway.staff, Upload, "upload").send(**chosen | more)


def asked(page):
    """The open questions. None of the page's words may be a program's."""
    assert not re.search(rf"--\w|\w=\w|\w\|\w|give ({'|'.join(options.OPTIONS)})\b", page.words), page.words
    return [name for name in page.in_sight if name not in ALWAYS and not name.startswith("role_")]


def test_staff_name_the_columns_answer_the_questions_check_store_and_save_with_one_choice_of_file(gateway, north):
    page = begin(gateway, IN_AND_OUT)
    assert (page.roles, asked(page)) == (["mpan", "time", "", "", ""], [])
    assert (f"When {TIMES[0]} {TIMES[1]}" in page.words, "<div><b>" in page.answer.text) == (True, False)
    page = page.send(role_3="import", role_4="export")
    assert (page.roles[2:4], asked(page)) == (["import", "export"], ["quantity", "stamp", "timezone"])
    assert "The file does not say its time zone." in page.words
    page = page.send(quantity="kwh", stamp="start")
    assert asked(page) == ["timezone"]

    page = page.check(timezone="UTC", saves="on", save_as="Site meters")
    assert f"{A} 6 Jan 2026 12:00 GMT 6 Jan 2026 12:30 GMT Import 1.5 3" in page.words
    assert ("Read as the readings of export" in page.words, "Not read" in page.words, asked(page)) == (True, True, [])
    assert (asset_kw("a"), SavedConventions.objects.count()) == ([None, None], 0)

    page = page.send()
    assert ("Out Read as the readings of export" in page.words, "saved as Site meters" in page.words) == (True, True)
    saved = SavedConventions.objects.get()
    assert (asset_kw("a"), saved.options) == (NETTED, SAID | {"columns": "In=import, Out=export"})
    assert not KeptFile.objects.exists()
    begin(gateway, IN_AND_OUT.replace(",2,", ",3,"), saved_id=saved.id)
    assert asset_kw("a") == [-5, -2]


def own(*columns):
    return text([["MPAN", "Start (UTC)", "Import kWh", "Quality"], *([A, *row] for row in zip(*columns, strict=True))])


THREE = (*TIMES, "2026-01-06 13:00")
HEADED = f"MPAN,Start (UTC),Import kWh\n{A},{TIMES[0]},1\n{A},{TIMES[1]},2\n"


@pytest.mark.parametrize(
    ("content", "given", "questions", "answers", "stored"),
    [
        (HEADED.replace("Import ", ""), {}, ["positive"], {"positive": "export"}, [2, 4]),
        (HEADED.replace("2026-01-06", "06/01/2026"), {}, ["dates"], {"dates": "day-first"}, [-2, -4]),
        (own(TIMES, ['"1,000"', '"2,000"'], "AA"), {}, ["decimal"], {"decimal": "comma"}, [-2, -4]),
        (own(TIMES, [1, 0], [192, 24]), {}, ["actual"], {"actual": "192"}, [-2, None]),
        (own(THREE, [9000, 9001, 9003], "AAA"), {}, ["readings"], {"readings": "running-total"}, [None, -2]),
        (HEADED.replace("MPAN,", "").replace(f"{A},", ""), {}, ["unit", "mpan", "asset"], {"asset": "a"}, [-2, -4]),
        (HEADED, {"stamp": "end"}, ["stamp"], {"stamp": ""}, [-2, -4]),
        (HEADED, {"columns": "Gone=value"}, [], {}, [-2, -4]),
        (HEADED + f"{A},soon,1\n", {}, ["skip_bad_rows"], {"skip_bad_rows": "on"}, [-2, -4]),
        (HEADED.partition("\n")[2], SAID, [], {"role_3": "import"}, [-2, -4]),
    ],
    ids=lambda value: "" if isinstance(value, str) else str(value),
)
def test_whatever_is_unclear_is_asked_alone_in_plain_words(gateway, north, content, given, questions, answers, stored):
    page = begin(gateway, content, **given)
    assert (asked(page), len(page.roles) > 1, asset_kw("a")) == (questions, True, [None, None])
    page.send(**answers)
    assert asset_kw("a") == stored


def test_a_column_that_a_check_read_wrongly_is_corrected_without_losing_the_one_beside_it(gateway, north):
    content = IN_AND_OUT.replace("In,Out,Note", "Import,Export,Spill").replace("<b>", "0.25")
    page = begin(gateway, content, dry_run="on", **SAID)
    assert page.roles == ["mpan", "time", "import", "export", ""]
    page = page.check(role_4="ignore", role_5="export")
    assert ("Not read, as you asked" in page.words, "Import 1.75 3.5" in page.words) == (True, True)
    page.send()
    assert asset_kw("a") == [-3.5, -1.5]
    assert Upload.objects.latest("id").options["columns"] == "Import=import, Export=ignore, Spill=export"


@pytest.mark.parametrize("layout", layouts(SUMMER))
def test_a_guess_that_is_sent_back_as_a_name_changes_no_reading(layout):
    table, given, _ = layouts(SUMMER)[layout]
    guessed = read(text(table), **given)
    named = NamedColumns((each.key, each.role) for each in guessed.guesses if each.role)
    assert rows(read(text(table), columns=str(named), **given)) == rows(guessed)


def test_rows_that_may_be_of_several_meters_are_not_merged_by_sending_the_page_again(gateway, north):
    content = f"Charger,Start (UTC),Import kWh\na,{TIMES[0]},1\nb,{TIMES[1]},2\n"
    page = begin(gateway, content, unit=north.unit, minutes="30").send()
    assert ("which may be different meters" in page.words, unit_kw(north.unit)) == (True, [None, None])
    page.send(role_1="asset")
    assert (asset_kw("a"), asset_kw("b")) == ([-2, None], [None, -4])


def test_a_large_file_goes_through_the_same_steps_with_a_worker(gateway, north, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_BYTES_AT_ONCE", 10)

    def by_worker(waiting):
        assert waiting.answer["Refresh"] == "3"
        gateway.beat()
        return waiting.reload()

    page = by_worker(begin(gateway, IN_AND_OUT, saves="on", save_as="large", stamp="start"))
    assert (page.roles, asked(page)) == (["mpan", "time", "", "", ""], [])
    refused = Upload.objects.get()
    assert "Go on with this file" in gateway.staff.read(refused)
    assert north.get(f"readings/uploads/{refused.pk}/")["error"]["columns"] == []
    assert "Only whoever sent a file" in Staff("colleague").get(page.answer.request["PATH_INFO"], follow=True).text

    page = by_worker(page.send(role_3="import", role_4="export"))
    assert (asked(page), SavedConventions.objects.count()) == (["quantity", "timezone"], 0)
    page = by_worker(page.check(quantity="kwh", timezone="UTC"))
    assert ("Import 1.5 3" in page.words, asset_kw("a")) == (True, [None, None])
    assert "saved as large" in by_worker(page.send()).words
    gateway.beat()
    assert (asset_kw("a"), KeptFile.objects.count(), FileChunk.objects.count()) == (NETTED, 0, 0)


def test_conventions_are_saved_only_with_a_fit_name_and_the_right_to_and_the_page_says_if_they_were_not(gateway, north):
    page = begin(gateway, HEADED, saves="on")
    assert "Give a name, or untick the box" in page.words
    assert "Looks like an MPAN" in page.send(save_as=A).words
    assert "no conventions were saved: the file needed none" in page.send(save_as="plain").words
    gateway.staff = Staff(User.objects.create_user("clerk", is_staff=True).username)
    gateway.staff.user.user_permissions.set(Permission.objects.filter(codename__in=["add_upload", "view_upload"]))
    assert "cannot save conventions" in begin(gateway, HEADED, minutes="30", saves="on", save_as="mine").words
    assert not SavedConventions.objects.exists()


@pytest.mark.parametrize("background", ["false", "true"])
def test_a_program_is_given_the_columns_of_a_refused_file_and_then_what_was_done_with_each(gateway, north, background):
    def outcome(**more):
        answer = post(north, IN_AND_OUT, said=SAID, mpan=A, background=background, **more)
        gateway.beat()
        found = answer.json() if answer.status_code == 400 else status(north, answer)
        return found.get("receipt") or found.get("error") or found

    refusal = outcome()
    assert (refusal["code"], "--" in str(refusal)) == ("unclear-file", False)
    assert [(each["key"], each["role"]) for each in refusal["columns"][:2]] == [("MPAN", "mpan"), ("When", "time")]
    third = {"number": 3, "key": "In", "heading": "In", "examples": ["2", "1"], "role": None, "is_named": False}
    assert refusal["columns"][2] == third
    assert outcome(columns="In=import,4=export")["columns"][3:] == [
        {"heading": "Out", "use": "read as the readings of export, in kWh, netted"},
        {"heading": "Note", "use": "not read"},
    ]
    assert asset_kw("a") == NETTED


@pytest.mark.parametrize(
    ("advice", "spelt"),
    [
        ("give --dates day-first or --dates month-first", "give dates=day-first or dates=month-first"),
        ("give --decimal point or --decimal comma", "give decimal=point or decimal=comma"),
        ("give --minutes 1|30, but --minutes says 30", "give minutes=1|30, but minutes says 30"),
        ("give --actual FLAGS, or --positive export", "give actual=FLAGS, or positive=export"),
    ],
)
def test_advice_is_spelt_as_the_api_takes_it(advice, spelt):
    assert options.without_flags(advice) == spelt


@pytest.mark.parametrize("saver", ["api", "console", "command"])
def test_columns_totals_and_flags_are_saved_by_any_door_and_used_by_every_one(gateway, north, tmp_path, saver):
    def totals(first):
        return text(zip([A] * 3, THREE, [9_000, 9_000 + first, 9_005], [192, 192, 24], strict=True))

    def command(content, *arguments):
        (tmp_path / "m.csv").write_text(content)
        call_command("import_readings", tmp_path / "m.csv", "--provider=north", *arguments, stderr=StringIO())

    named = "column 1=mpan, column 2=end, column 3=import, column 4=flag"
    said = {"quantity": "kwh", "timezone": "UTC", "columns": named, "readings": "running-total", "actual": "192"}
    typed = said | {"columns": "mpan,end,import,flag"}
    if saver == "api":
        north.ok("put", "readings/conventions/dcc/", typed)
    elif saver == "console":
        gateway.staff.do(SavedConventions, "save", provider_id=north.record.id, name="dcc", **typed)
    else:
        command(totals(4), "--save-conventions=dcc", *(f"--{name}={value}" for name, value in typed.items()))
    assert north.get("readings/conventions/dcc/")["conventions"] == said
    post(north, totals(1), said={"conventions": "dcc"}, mpan=A)
    assert asset_kw("a") == [-2, None]
    begin(gateway, totals(2), saved_id=SavedConventions.objects.get().id)
    assert asset_kw("a") == [-4, None]
    command(totals(3), "--conventions=dcc")
    assert asset_kw("a") == [-6, None]


def test_a_charger_and_a_heat_pump_on_one_mpan_are_told_apart_by_their_refs_among_the_providers_own(gateway):
    north = set_up_homes(gateway, home("charger", 1), home("pump", 1))
    gateway.south.ok("post", "assets/", [home("charger", 7), home("theirs", 8)])

    def sent(*refs):
        table = ([A, ref, at, kwh] for kwh, ref in enumerate(refs, 1) for at in TIMES)
        return post(north, text([["MPAN", "Asset ref", "Start (UTC)", "Import kWh"], *table]), said={}, unit="").json()

    assert "unknown asset 'theirs'" in sent("charger", "theirs")["detail"]
    receipt = sent("charger", "pump")["receipt"]
    assert (receipt["columns"][1]["use"], receipt["sums"]["summed"]) == ("read as the asset's ref", 2)
    assert (asset_kw("pump"), unit_kw(north.unit)) == ([-4, -4], [-6, -6])
    day = "readings/?start=2026-01-06T00:00:00Z&end=2026-01-07T00:00:00Z"
    assert "-2" in str(north.get(f"assets/charger/{day}"))
    assert "-2" not in str(gateway.south.get(f"assets/charger/{day}"))


def test_an_erasure_takes_the_providers_kept_files_cells_and_headings(gateway, django_capture_on_commit_callbacks):
    north = set_up_homes(gateway)
    north.ok("post", "assets/", home("gone", 900, address="9 Zyx Row"))
    number = north.get("assets/gone/")["meter_points"][0]
    content = f"Start (UTC),Import kWh,9 Zyx Row,{number} cost\n{TIMES[0]},1,Mrs Zyx,1\n{TIMES[1]},2,Mrs Zyx,1\n"
    for kwh in ("1", "3", "1"):  # The last is kept, so that its readings can be restored.
        begin(gateway, content.replace(",1,M", f",{kwh},M"), mpan=number)
    page = begin(gateway, content, mpan=number, dry_run="on")
    begin(gateway, IN_AND_OUT, provider_id=gateway.south.record.id)
    assert (FileChunk.objects.count(), "Mrs Zyx" in str(list(Upload.objects.values()))) == (1, True)

    north.ok("delete", "assets/gone/")
    with django_capture_on_commit_callbacks() as after_the_commit:
        run("erase", "asset", Asset.objects.get(ref="gone").id, "--yes")
    for step in after_the_commit[:-1]:  # The last would compact the database, which a test's transaction forbids.
        step()
    assert not re.search(f"Zyx|{number}", str(list(Upload.objects.values())))
    assert (FileChunk.objects.count(), KeptChunk.objects.count()) == (0, 1)
    assert KeptFile.objects.get().provider_id == gateway.south.record.id
    assert "no longer kept" in page.send().words


def test_a_files_cells_are_kept_for_only_a_day(gateway, north):
    begin(gateway, HEADED, dry_run="on")
    assert len(Upload.objects.get().contents.columns) == 3
    gateway.beat(timezone.now() + timedelta(days=1, seconds=1))
    assert (Upload.objects.get().sample, "Go on with" in gateway.staff.read(Upload.objects.get())) == (None, False)
