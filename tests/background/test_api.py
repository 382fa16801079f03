"""Requests to the API that are too large to answer at once."""

import io
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import pytest
import xlsxwriter
from django.apps import apps
from django.db import connection
from django.utils import timezone

from flexledger.background import kinds, queue, replaying
from flexledger.background.models import AnswerChunk, BodyChunk, Work
from flexledger.backups import tables
from flexledger.core.tables import sheets, sizes
from flexledger.erasure.operations import erase
from flexledger.erasure.queries import SUBJECTS
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Job
from flexledger.registry.models import Asset
from flexledger.registry.operations.keys import issue_api_key
from tests import market
from tests.background.helpers import ALWAYS, fetched, get, limit, post, status, work_through
from tests.gateway import Api, asset

pytestmark = pytest.mark.once


def key_with(api, *scopes):
    return Api(api.ref, issue_api_key(provider=api.record, scopes=scopes, by=market.BY, now=timezone.now()))


def capacity(api, ref):
    return api.get(f"assets/{ref}/")["capacity_kw"]


def test_an_export_past_its_limit_is_a_job_for_a_caller_that_expects_one_and_an_error_for_any_other(
    traders, monkeypatch
):
    north, south = traders
    north.ok("post", "assets/", asset("second", 1))
    limit(monkeypatch, kinds.ASSET_EXPORT, 2)
    direct = get(north, "assets.csv")
    assert (direct.status_code, direct.text.count("\n")) == (200, 3)

    limit(monkeypatch, kinds.ASSET_EXPORT, 1)
    refused = north.call("get", "assets.csv")
    assert (refused.status_code, refused.json()["code"], Work.objects.count()) == (413, "job-needed", 0)
    accepted = get(north, "assets.csv")
    assert (accepted["Retry-After"], status(north, accepted)["state"]) == ("3", "waiting")
    download = accepted["Location"] + "download/"
    assert north.client.get(download).status_code == 409

    file = fetched(north, accepted)
    assert (file.getvalue(), file["Content-Disposition"]) == (direct.content, direct["Content-Disposition"])
    assert int(file["Content-Length"]) == len(direct.content)
    callers = (south, key_with(north, "readings:write"), key_with(north, "assets:read"))
    for url in (accepted["Location"], download):
        assert [each.client.get(url).status_code for each in callers] == [404, 403, 200]


def test_each_route_that_can_be_a_job_gives_the_answer_that_it_gives_at_once(after_everything, monkeypatch):
    north, _ = after_everything
    statement = "statements/2026-05/"
    award = f"{statement}awards/{next(a for a in north.get(statement)['awards'] if a['total'])['award']}/"
    routes = {
        kinds.EVIDENCE: [f"{statement}evidence.zip"],
        kinds.STATEMENT: [statement, f"{statement}changes/"],
        kinds.STATEMENT_PDF: [f"{statement}pdf/"],
        kinds.INVOICE_UBL: [f"invoices/{north.invoice}/ubl/"],
        kinds.CASE: [f"{award}case/", f"{award}lines/1/"],
        kinds.SETTLING: ["earnings/?month=2026-05", "gaps/?month=2026-05"],
        kinds.DISPATCH_EXPORT: ["events.csv?month=2026-05", "operator/events.csv?month=2026-05"],
        kinds.BASELINE: [f"baselines/{north.baseline}/", f"baselines/{north.baseline}/cases/"],
    }
    for kind, paths in list(routes.items()):
        for path in paths:
            api = north.operator if path.startswith("operator/") else north
            direct = api.call("get", path)
            with monkeypatch.context() as patch:
                limit(patch, kind, 0)
                later = fetched(api, get(api, path))
            assert (later["Content-Type"], later.getvalue()) == (direct["Content-Type"], direct.content), path


def test_lists_are_stored_in_the_order_sent_and_nothing_overtakes_one(traders, monkeypatch):
    north, _ = traders
    limit(monkeypatch, kinds.SHEET, 1)
    both = [asset("a", 1, capacity_kw="10"), asset("b", 2)]
    assert north.call("post", "assets/", both).json()["code"] == "job-needed"
    first = post(north, both)
    assert north.call("post", "assets/", asset("a", 1)).status_code == 409
    assert north.call("delete", f"assets/{north.get('assets/')['results'][0]['ref']}/").status_code == 409
    assert post(north, asset("a", 1), "?dry_run=true").json()["created"] == 1
    correction, again = post(north, asset("a", 1, capacity_kw="20")), post(north, both)
    assert not Asset.objects.filter(ref="a").exists()

    work_through()
    results = [status(north, each)["result"] for each in (first, correction, again)]
    assert [(each["created"], each["updated"]) for each in results] == [(2, 0), (0, 1), (0, 1)]
    assert capacity(north, "a") == "10"
    assert not BodyChunk.objects.exists()
    assert key_with(north, "assets:read").client.get(first["Location"]).status_code == 403


def test_a_retry_gets_its_job_and_a_refused_job_frees_its_key(traders):
    north, _ = traders
    keyed = {"prefer": ALWAYS, "Idempotency-Key": "once"}
    bad = post(north, asset("a", 1, postcode="nowhere"), **keyed)
    work_through()
    shown = status(north, bad)
    assert (shown["state"], shown["download"], shown["error"]["code"]) == ("refused", None, "bad-assets")
    assert shown["error"]["problems"][0]["place"] == "body, postcode"

    good = post(north, asset("a", 1), **keyed)
    work_through()
    north.ok("post", "assets/", asset("a", 1, capacity_kw="20"))
    assert post(north, asset("a", 1), **keyed)["Location"] == good["Location"]
    work_through()
    assert capacity(north, "a") == "20"


def test_a_running_job_is_shared_only_while_nothing_has_changed(traders, gateway):
    north, south = traders
    first = get(north, "assets.csv", ALWAYS)["Location"]
    queue.start(Work.objects.get().pk, now=timezone.now())
    south.ok("post", "assets/", asset("theirs", 1))
    assert get(north, "assets.csv", ALWAYS)["Location"] == first
    north.ok("post", "assets/", asset("newer", 2))
    later = get(north, "assets.csv", ALWAYS)
    assert later["Location"] != first
    assert b"newer" in fetched(north, later).getvalue()


@pytest.mark.race
def test_the_same_request_sixteen_times_at_once_makes_one_job(committed_db):
    start, by = Barrier(16), Actor.api_key("abc", provider_id=1)

    def ask(_):
        start.wait()
        try:
            return queue.submit(title="", request={}, body=[b"x"], needs=[], stores=True, by=by, now=market.NOW).ref
        finally:
            connection.close()

    with ThreadPoolExecutor(16) as pool:
        assert len(set(pool.map(ask, range(16)))) == 1
    assert (Work.objects.count(), Job.objects.count(), BodyChunk.objects.count()) == (1, 1, 1)


def test_a_providers_unfinished_jobs_and_kept_bytes_are_bounded(traders, gateway, monkeypatch):
    north, south = traders
    asked = [get(north, f"assets.csv?n={number}", ALWAYS) for number in range(11)]
    assert [each.status_code for each in asked] == [202] * 10 + [429]
    assert (asked[-1]["Retry-After"], Job.objects.filter(kind=queue.ANSWER_REQUEST).count()) == ("10", 1)
    work_through()
    monkeypatch.setattr(queue, "MAX_KEPT_BYTES", 1_000)
    assert [get(api, "assets.csv", ALWAYS).status_code for api in (north, south)] == [429, 202]
    gateway.at(timezone.now() + timedelta(hours=1))
    assert get(north, "assets.csv", ALWAYS).status_code == 202
    assert status(north, asked[0])["download"] is None


def test_a_job_does_nothing_once_its_key_is_revoked(traders):
    north, _ = traders
    made = north.ok("post", "keys/", {"name": "Loader", "scopes": ["assets:write"]})
    accepted = post(Api("north", made["key"]), asset("a", 1), prefer=ALWAYS)
    north.ok("delete", f"keys/{made['prefix']}/")
    work_through()
    assert status(north, accepted)["error"]["code"] == "authentication-failed"
    assert not Asset.objects.filter(ref="a").exists()


def test_a_job_that_is_killed_is_run_again_and_one_that_keeps_failing_lets_the_next_go(traders, monkeypatch):
    north, _ = traders
    accepted, doomed, last = (post(north, asset(ref, n), prefer=ALWAYS) for n, ref in enumerate("abc"))
    first, now = Work.objects.earliest("id"), timezone.now()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(queue, "finish", lambda *_, **__: 1 / 0)
        replaying.answer_request(work_id=first.pk, now=now)
    for _ in range(2):
        replaying.answer_request(work_id=first.pk, now=now)
    shown = status(north, accepted)
    assert (shown["attempts"], shown["result"]["unchanged"], Asset.objects.get(ref="a").versions.count()) == (2, 1, 1)

    Job.objects.filter(run=f"request:{doomed.json()['id']}").update(state=Job.State.FAILED)
    queue.tidy(now=now)
    work_through()
    assert (status(north, doomed)["error"]["code"], status(north, last)["state"]) == ("server-error", "done")


def test_an_answer_is_not_backed_up_and_goes_after_a_day_or_with_an_erasure(
    traders, gateway, django_capture_on_commit_callbacks, monkeypatch
):
    north, south = traders
    assert {"background_work", "background_bodychunk"} == {name for name in tables.kept(apps) if "background" in name}
    user = north.ok("post", "users/", {"name": "Metering desk", "email": "meters@north.example"})
    north.ok("delete", f"users/{user['id']}/")
    done, theirs = get(north, "assets.csv", ALWAYS), get(south, "assets.csv", ALWAYS)
    work_through()
    running = get(north, "assets.xlsx", ALWAYS)
    queue.start(Work.objects.latest("id").pk, now=timezone.now())
    monkeypatch.setattr("flexledger.erasure.operations._clear_free_pages", lambda: None)
    with django_capture_on_commit_callbacks(execute=True):
        assert erase(subject=SUBJECTS["user"], record_id=user["id"], by=market.BY, now=timezone.now())
    work_through()
    assert [status(north, each)["download"] for each in (done, running)] == [None, None]
    assert AnswerChunk.objects.count() == 1

    download = status(south, theirs)["download"]
    gateway.beat(timezone.now() + timedelta(days=1))
    assert (south.client.get(download).status_code, AnswerChunk.objects.count()) == (404, 0)


def workbook(*cells):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for cell in cells:
            sheet.write_string(*cell)
    return file.getvalue()


def test_a_small_meter_workbook_that_is_large_inside_waits_for_a_worker(traders):
    north, _ = traders
    content = sheets.write_xlsx(["start", "kw"], [["a" * 30_000, "1"]] * 150)
    assert len(content) < 100_000
    assert north.call("post", "readings/uploads/", content, content_type=sheets.XLSX_TYPE).status_code == 202


def test_a_files_rows_are_counted_without_parsing_and_a_small_workbook_by_what_is_inside():
    files = {
        b"ref\r\na\r\nb\r\n": 2,
        b"ref\ra\rb": 2,
        b'\xef\xbb\xbf [\n{\n"ref": "a"\n},\n{}\n]': 2,
        b"x" * (100 * 1_024 + 1): 101,
        b"PK\x03\x04 but no workbook": 0,
        sheets.write_xlsx(["ref"], [["a"]]): 0,
        sheets.write_xlsx(["ref"], [["a" * 30_000]] * 4): 101,
        workbook((0, 0, "ref"), (9_000, 200, "far off")): 101,
        workbook(*((row, 0, "shared" * 1_000) for row in range(20))): 101,
    }
    assert [sizes.rows_in(io.BytesIO(content), most=100) for content in files] == list(files.values())
