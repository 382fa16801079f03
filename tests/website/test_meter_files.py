import pytest
from django.utils import timezone

from flexledger.background.models import KeptFile
from flexledger.metering.models import SavedConventions, UnitDay, Upload
from flexledger.metering.operations import uploads
from flexledger.registry.models import Provider
from flexledger.registry.provider_roles import Role
from flexledger.reports.queries import gaps_due
from tests.gateway import upload
from tests.live import APRIL, Live, award
from tests.website.forms import press, words
from tests.website.signing_in import client_for

FILES, GAPS = "/provider/meter-files/", "/provider/readings/gaps/"


@pytest.fixture(scope="session")
def unmetered_scenario(scenario):
    """An hour of 1 MW at £100/MWh is over, and has no readings."""

    def build(clock):
        live = Live(clock).load(award("north-a"), award("south-a", price="300"))
        live.dispatch()
        live.north.get("signals/")
        live.beat("19:30")
        return live

    return scenario(build)


@pytest.fixture
def live(unmetered_scenario, db, time_machine):
    return unmetered_scenario.restore(time_machine)


def person(*roles, of="north"):
    return client_for(Provider.objects.get(ref=of).id, *roles or [Role.OPERATIONS])


def own_layout(kw="0", minutes=60):
    return "unit,start,kw\n" + "".join(f"north-a,2026-04-07T16:{minute:02d}Z,{kw}\n" for minute in range(minutes))


def latest():
    return Upload.objects.latest("id").id


def choose(site, text, **answers):
    return press(site.get(f"{FILES}new/"), "Read the file", file=upload(text, "april.csv"), **answers)


def test_an_unclear_file_is_asked_about_previewed_and_stored_once_and_then_pays(live):
    site = person()
    [due] = gaps_due(provider_id=site.member.provider_id, now=timezone.now())
    assert (due.month, due.events, due.minutes) == (APRIL, 1, 60)
    assert "Send the missing readings for April 2026" in words(site.get("/provider/"))
    assert "17:00 to 18:00 today" in (gaps := words(site.get(GAPS)))
    assert ("£" in gaps, "£100.00" in words(person(Role.FINANCE).get(GAPS))) == (False, True)

    text = "Time,Reading\n" + "".join(f"2026-04-07 17:{minute:02d},20\n" for minute in range(60))
    asking = choose(site, text, unit="north-a")
    assert "Tell us about this file" in words(asking)
    assert "give " not in words(asking).partition("Say more")[0]
    answers = {"quantity": "kw", "positive": "import", "stamp": "start", "timezone": "UTC"}
    assert "7 Apr 2026 18:00 BST" in words(press(asking, "Read the file again", **answers))
    preview = press(asking, "Read the file again", **answers | {"timezone": "Europe/London"})  # After Back.
    assert "7 Apr 2026 17:00 BST 7 Apr 2026 17:01 BST 20 kW import" in words(preview)
    assert "Taken from the grid 20 kWh" in words(preview)
    assert ("<svg" in preview.text, UnitDay.objects.exists()) == (True, False)
    assert "Not stored yet" in words(site.get(FILES))
    assert person(of="south").get(preview.wsgi_request.path).status_code == 404

    for _ in range(2):
        assert "Your file is stored" in words(press(preview, "Store these readings", save_as="Acme"))
    assert (Upload.objects.filter(dry_run=False).count(), KeptFile.objects.count()) == (1, 0)
    assert SavedConventions.objects.get(name="Acme").options == answers | {"timezone": "Europe/London"}
    assert "Already stored 60" in words(choose(site, text, unit="north-a", saved_as="Acme"))
    assert "No event or test" in words(site.get(GAPS))
    assert "17:30 20 kW import 1,000 kW import" in words(site.get("/provider/units/north-a/readings/"))
    assert live.paid("north-a")[1] == "100.00"  # 98% is within the grace.


def test_columns_can_be_named_and_bad_rows_left_out(live):
    site = person()
    rows = [f"north-a,2026-04-07T16:0{minute}Z,{value},7" for minute, value in enumerate(["1", "2", "oops!", "4"])]
    asking = choose(site, "\n".join(["unit,start,Alpha,Beta", *rows]))
    assert "What does each column hold?" in words(asking)
    answers = {"role_3": "value", "role_4": "ignore", "quantity": "kw", "positive": "export"}
    faults = press(asking, "Read the file again", **answers)
    assert "Some rows cannot be read" in words(faults)
    assert "Line 4" in words(faults)
    preview = press(faults, "Read the file again", skip_bad_rows="on")
    assert "Missing in between 1 reading 7 Apr 2026 17:02 BST to 7 Apr 2026 17:03 BST" in words(preview)
    assert "New readings 3 Rows left out 1" in words(press(preview, "Store these readings"))


def test_a_files_cells_are_shown_only_to_whoever_sent_it(live):
    asking = choose(person(), "Time,Reading\n2026-04-07 17:00,31415\n2026-04-07 17:01,2\n")
    assert "31415" in words(asking)
    colleague = person()
    choose(colleague, "Time,Reading\n2026-04-07 17:00,11111\n2026-04-07 17:01,2\n")
    for page in (colleague.get, colleague.post):
        assert "31415" not in page(asking.wsgi_request.path, {"step": "edit"}, follow=True).text


def test_a_preview_that_was_overtaken_or_discarded_stores_nothing(live):
    site = person()
    first = choose(site, own_layout())
    second = press(site.get(f"{FILES}{latest()}/answers/"), "Read the file again")
    assert "no longer waiting" in words(press(first, "Store these readings"))
    press(site.get(f"{FILES}{latest()}/discard/"), "Discard it")
    assert "no longer waiting" in words(press(second, "Store these readings"))
    assert not UnitDay.objects.exists()


def test_a_large_file_is_checked_and_stored_by_a_worker(live, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_BYTES_AT_ONCE", 100)
    site = person()
    assert "Your file is being read" in words(choose(site, own_layout()))
    uploads.store_upload(upload_id=latest(), now=timezone.now())
    assert "It will be stored" in words(press(site.get(f"{FILES}{latest()}/", follow=True), "Store these readings"))
    assert not UnitDay.objects.exists()
    uploads.store_upload(upload_id=latest(), now=timezone.now())
    assert "New readings 60" in words(site.get(f"{FILES}{latest()}/"))


def test_an_old_file_undoes_a_correction_only_when_asked_and_an_impossible_value_is_held(live):
    site = person()
    for kw in ("-1", "-2", "-1"):
        page = press(choose(site, own_layout(kw, 2)), "Store these readings")
    assert "Kept out 2" in words(page)
    assert "Corrections 2" in words(press(site.get(f"{FILES}{latest()}/restore/"), "Use this file's values"))
    assert "Held 2" in words(press(choose(site, own_layout("-9000000", 2)), "Store these readings"))
    assert "Waiting 2 9,000,000 kW import" in words(site.get("/provider/readings/held/"))
