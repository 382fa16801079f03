"""A file that was refused or only checked need not be chosen again."""

import json
from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.background import kept_files, kinds
from flexledger.background.models import KeptChunk, KeptFile
from flexledger.baselines.models import Override, Profile
from flexledger.eventlog import log
from flexledger.registry.models import Postcode, Zone
from flexledger.trades.models import Opportunity
from tests.background.helpers import limit, work_through
from tests.console.form_pages import Page
from tests.gateway import POSTCODES, Staff, opportunity, upload

UNCLEAR = 'ref,type,voltage_kv,Region\nNEW,secure,"11,000",South\n'
PROFILES = "metering,season,import_kw,from,to\n" + "".join(
    f"asset,{season},1,2026-04-01,2027-03-31\n" for season in ("summer", "winter")
)


def refused(staff, content=UNCLEAR, name="zones.csv"):
    return Page.of(staff, Zone, "load").send(file=upload(content, name))


def test_a_sheet_that_needs_its_decimal_mark_is_kept_until_it_is_stored(gateway, django_capture_on_commit_callbacks):
    page = refused(gateway.staff)
    assert "zones.csv did not go through" in page.words
    assert list(page.answer.context["form"].errors) == ["decimal"]
    with django_capture_on_commit_callbacks(execute=True):
        assert "Defined or changed 1 zone" in page.send(decimal="comma").words
    assert (Zone.objects.get(ref="NEW").voltage_v, KeptFile.objects.count(), KeptChunk.objects.count()) == (
        11_000,
        0,
        0,
    )
    assert "carried out only the first time" in page.send(decimal="comma").words
    assert "no longer kept" in page.send(decimal="point").words


def test_a_file_that_is_chosen_again_takes_the_place_of_the_kept_one(gateway):
    page = refused(gateway.staff).send(file=upload(UNCLEAR.replace("NEW", "MENDED"), "mended.csv"))
    assert KeptFile.objects.get().name == "mended.csv"
    page.send(decimal="comma")
    assert list(Zone.objects.filter(ref__in=["NEW", "MENDED"]).values_list("ref", flat=True)) == ["MENDED"]


def test_checking_any_sheet_shows_its_columns_and_stores_nothing_until_the_next_click(traders, gateway):
    series = "start,end,mw\n2026-04-01 16:00,2026-04-01 18:00,-0.5\n"
    trade = json.dumps([opportunity(opens_at="2026-03-02 09:00", closes_at="2026-03-05 17:00")])
    for model, content, more, shown in (
        (Zone, UNCLEAR, {"decimal": "comma"}, "voltage_kv Read as voltage_kv Region Not read"),
        (Postcode, POSTCODES + "EX9 9ZZ,OTHER,,,\n", {}, "LV CMZ Code Read as"),
        (Opportunity, trade, {}, ""),
        (Profile, PROFILES, {"method": "planning-profile", "reason": "A study"}, "season Read as season"),
        (Override, series, {"unit": traders[0].unit, "reason": "A fault"}, "mw Read as mw"),
    ):
        before = log.heads(log.MARKET)
        page = Page.of(gateway.staff, model, "load").check(file=upload(content), **more)
        assert ("list.csv was only checked" in page.words, shown in page.words) == (True, True), page.words
        assert log.heads(log.MARKET) == before, model
        doubts = page.answer.context["unlikely"]
        page.send(confirmed=doubts.answer)
        assert log.heads(log.MARKET) > before, model


def test_a_large_sheet_is_kept_through_a_workers_refusal_and_its_check(gateway, monkeypatch):
    limit(monkeypatch, kinds.SHEET, 0)

    def by_worker(waiting):
        assert "is being prepared" in waiting.words
        work_through()
        return waiting.reload()

    page = by_worker(by_worker(refused(gateway.staff)).check(decimal="comma"))
    assert ("Done" in page.words, "Region Not read" in page.words) == (True, True)
    assert not Zone.objects.filter(ref="NEW").exists()
    assert "Defined or changed 1 zone" in by_worker(page.send()).words
    assert not KeptFile.objects.exists()


@pytest.mark.parametrize("how", ["a colleague", "a day later", "a lost chunk", "a broken ref"])
def test_a_kept_file_is_its_senders_own_for_a_day_and_is_never_read_short(gateway, monkeypatch, how):
    monkeypatch.setattr("flexledger.eventlog.spool.CHUNK_BYTES", len(UNCLEAR))
    page = refused(gateway.staff, UNCLEAR + "LAST,lv,,\n")
    if how == "a colleague":
        page.staff = Staff("colleague")
    elif how == "a day later":
        gateway.at(timezone.now() + timedelta(days=1, seconds=1))
    elif how == "a lost chunk":
        KeptChunk.objects.latest("id").delete()
    else:
        page.values["kept"] = "x"
    assert "no longer kept" in page.send(decimal="comma").words
    assert not Zone.objects.filter(ref="NEW").exists()


def test_only_the_latest_few_are_kept_and_the_scheduler_erases_them(
    gateway, monkeypatch, django_capture_on_commit_callbacks
):
    def kept():
        assert KeptChunk.objects.count() == KeptFile.objects.count()
        return sorted(KeptFile.objects.values_list("name", flat=True))

    monkeypatch.setattr(kept_files, "MAX_FILES", 2)
    with django_capture_on_commit_callbacks(execute=True):
        refused(Staff("colleague"), name="theirs")
        for name in "abc":
            refused(gateway.staff, name=name)
    assert kept() == ["b", "c", "theirs"]
    monkeypatch.setattr(kept_files, "MAX_BYTES", len(UNCLEAR))
    with django_capture_on_commit_callbacks(execute=True):
        refused(gateway.staff, name="d")
    assert kept() == ["d", "theirs"]
    gateway.beat(timezone.now() + timedelta(days=1, seconds=1))
    assert kept() == []
