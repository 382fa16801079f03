import time
from dataclasses import fields
from datetime import timedelta
from io import StringIO
from urllib.parse import urlencode

import pytest
from django.core.management import call_command
from django.utils import timezone

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.eventlog import jobs, log
from flexledger.eventlog.jobs import leases
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import Job
from flexledger.metering import options, spool
from flexledger.metering.files import Conventions, reader
from flexledger.metering.models import FileChunk, SavedConventions, Upload
from flexledger.metering.operations import upload_steps, uploads
from tests import market
from tests.gateway import mpan, upload
from tests.metering.homes import A, B, C, asset_kw, home, set_up_homes, unit_kw

URL = "/api/v1/readings/uploads/"
SAID = {"positive": "import", "stamp": "end", "timezone": "Europe/London", "minutes": "30"}


def meter_file(*kwh):
    times = ("12:30", "13:00", "13:30")
    return "time,kWh\n" + "".join(f"2026-01-06 {at},{value}\n" for at, value in zip(times, kwh, strict=False))


@pytest.fixture
def gateway(providers_scenario, db, time_machine):
    return providers_scenario.restore(time_machine)


@pytest.fixture
def north(gateway):
    return set_up_homes(gateway)


def post(api, content, *, key=None, said=SAID, **more):
    query = urlencode({**said, **({} if more.keys() & {"mpan", "asset"} else {"unit": api.unit}), **more})
    return api.client.post(f"{URL}?{query}", content, "text/csv", headers={"Idempotency-Key": key} if key else {})


def status(api, answer):
    return api.client.get(answer.json()["url"]).json()


def test_a_small_file_is_stored_at_once_as_a_body_or_in_a_form(north):
    first = post(north, meter_file(1, 2), mpan=A).json()
    assert (first["state"], first["receipt"]["stored"], first["receipt"]["sums"]["waiting"]) == ("done", 2, 2)
    second = north.client.post(URL, {"file": upload(meter_file(3, "?"), "b.csv"), "asset": "b", **SAID}).json()
    assert (second["name"], second["receipt"]["gaps"], second["receipt"]["sums"]["summed"]) == ("b.csv", 1, 1)
    assert unit_kw(north.unit) == [-8, None]
    assert [each["id"] for each in north.get("readings/uploads/")["results"]] == [second["id"], first["id"]]


def test_bad_rows_are_named_by_line_and_nothing_is_stored_unless_they_are_skipped(north):
    answer = post(north, meter_file(1, "x"), name="jan.csv")
    assert (answer.status_code, answer.json()["code"]) == (400, "bad-readings")
    assert (answer.json()["problems"][0]["place"], log.heads(1)) == ("jan.csv, line 3", [0])
    receipt = post(north, meter_file(1, "x"), skip_bad_rows="true").json()["receipt"]
    assert (receipt["stored"], receipt["skipped"], receipt["problems"][0]["place"]) == (1, 1, "file, line 3")


def test_an_unclear_file_is_answered_with_the_fields_to_give(north):
    answer = post(north, meter_file(1, 2), said={}).json()
    assert (answer["code"], "--" in str(answer)) == ("unclear-file", False)
    assert "give stamp=start|end" in str(answer)


def test_a_dry_run_gives_the_real_receipt_and_leaves_no_trace_that_could_make_it_a_retry(north):
    post(north, meter_file(1, 1), mpan=A)
    post(north, meter_file(1, 1), mpan=B)
    before = market.read_model_rows()
    checked = post(north, meter_file(9, 1), mpan=B, dry_run="true", key="k").json()["receipt"]
    assert market.read_model_rows() == before
    assert (checked["corrected"], len(checked["warnings"])) == (1, 1)
    assert post(north, meter_file(9, 1), mpan=B).json()["receipt"] == checked
    assert post(north, meter_file(2, 2), mpan=B, key="k").status_code == 200


@pytest.mark.parametrize("background", ["true", "false"])
def test_a_key_gives_the_first_upload_again_and_refuses_another_file(north, background):
    first, again = (post(north, meter_file(1), key="k", background=background) for _ in range(2))
    assert (first.status_code, first.json()) == (again.status_code, again.json())
    assert post(north, meter_file(2), key="k", background=background).json()["code"] == "idempotency-key-reused"
    assert Upload.objects.count() == 1


@pytest.mark.parametrize("background", ["true", "false"])
def test_a_keyed_upload_that_races_itself_is_one_upload(committed_db, gateway, monkeypatch, background):
    north = set_up_homes(gateway)
    market.meet_at(monkeypatch, uploads, "_under_same_key")
    answers = market.at_once(*[lambda: post(north, meter_file(1), key="k", background=background)] * 2)
    assert {answer.json()["id"] for answer in answers} == {Upload.objects.get().pk}
    assert FileChunk.objects.count() == (background == "true")


@pytest.mark.parametrize(
    ("query", "content_type", "content", "status_code", "cause"),
    [
        ("stamps=end", "text/csv", "x", 400, "did you mean stamp"),
        ("stamp=end&stamp=start", "text/csv", "x", 400, "stamp: is given twice"),
        ("timezone=../etc", "text/csv", "x", 400, "unknown time zone"),
        (f"unit=u&mpan={A}", "text/csv", "x", 400, "mpan: cannot be given with unit"),
        ("conventions=none", "text/csv", "x", 404, "no conventions are saved as 'none'"),
        ("", "application/json", "{}", 415, "set Content-Type"),
        ("", "multipart/form-data; boundary=b", "--b--", 400, "exactly one file"),
        ("", "multipart/form-data", "x", 400, "boundary"),
    ],
)
def test_a_malformed_request_says_what_is_wrong(db, query, content_type, content, status_code, cause):
    market.load()
    answer = market.client_for("north").generic("POST", f"{URL}?{query}", content, content_type)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status_code, True), answer.json()


def test_a_file_past_the_limit_is_refused_by_its_length_or_as_soon_as_it_passes_it(north, monkeypatch):
    answer = north.client.post(URL, "x", "text/csv", CONTENT_LENGTH=str(reader.MAX_BYTES + 1))
    assert (answer.status_code, answer.json()["code"]) == (413, "too-large")
    monkeypatch.setattr(reader, "MAX_BYTES", 10)
    pieces = iter([b"123456"] * 5)
    with pytest.raises(TooLarge), spool.on_disk(pieces):
        pass
    assert len(list(pieces)) == 3


def test_a_large_file_waits_in_the_database_for_a_worker_and_is_then_removed(gateway, north, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_BYTES_AT_ONCE", 10)
    monkeypatch.setattr("flexledger.eventlog.spool.CHUNK_BYTES", 7)
    answer = post(north, meter_file(1, 2))
    assert (answer.status_code, answer["Location"], log.heads(1)) == (202, answer.json()["url"], [0])
    assert (status(north, answer)["state"], FileChunk.objects.count()) == ("waiting", 7)
    gateway.beat()
    assert (status(north, answer)["receipt"]["stored"], unit_kw(north.unit)) == (2, [-2, -4])
    assert not FileChunk.objects.exists()
    assert gateway.south.client.get(answer.json()["url"]).status_code == 404


def test_a_refused_job_keeps_its_problems_and_frees_its_key(gateway, north):
    answer = post(north, meter_file(1, "x"), background="true", key="k")
    gateway.beat()
    found = status(north, answer)
    assert (found["state"], found["receipt"], found["error"]["problems"][0]["place"]) == (
        "refused",
        None,
        "file, line 3",
    )
    assert (log.heads(1), FileChunk.objects.count()) == ([0], 0)
    assert post(north, meter_file(1, 2), key="k").json()["receipt"]["stored"] == 2


def test_a_small_correction_waits_behind_the_file_that_it_corrects(gateway, north):
    post(north, meter_file(1, 1), background="true")
    assert (post(north, meter_file(5)).status_code, Job.objects.filter(kind=uploads.STORE_UPLOAD).count()) == (202, 1)
    gateway.beat()
    assert unit_kw(north.unit) == [-10, -2]


def test_only_so_much_may_wait(north, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_WAITING_BYTES", 50)
    assert post(north, meter_file(1), background="true").status_code == 202
    assert post(north, meter_file(2)).json()["code"] == "too-many-waiting"


def test_a_job_that_dies_at_its_last_step_stores_nothing_and_is_done_again(gateway, north, monkeypatch):
    answer = post(north, meter_file(1, 2), background="true")

    def die(*arguments):
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(uploads, "_start_next", die)
        with pytest.raises(SystemExit):
            jobs.run_job(Job.objects.latest("id").pk)
    assert (status(north, answer)["state"], log.heads(1)) == ("running", [0])
    gateway.beat(timezone.now() + timedelta(minutes=3))
    assert status(north, answer)["receipt"]["stored"] == 2


def test_a_job_that_runs_twice_at_once_keeps_the_first_receipt(committed_db, gateway, monkeypatch):
    north = set_up_homes(gateway)
    answer = post(north, meter_file(1, 2), background="true")
    market.meet_at(monkeypatch, upload_steps, "read")
    market.at_once(*[lambda: uploads.store_upload(upload_id=answer.json()["id"], now=timezone.now())] * 2)
    assert (status(north, answer)["receipt"]["stored"], log.heads(1)) == (2, [1])


def test_a_job_that_outlasts_its_lease_keeps_it(committed_db, gateway, monkeypatch):
    north = set_up_homes(gateway)
    post(north, meter_file(1, 2), background="true")
    read, is_free = upload_steps.read, []

    def read_slowly(*arguments):
        gateway.at(later := timezone.now() + timedelta(minutes=3))
        deadline = time.monotonic() + 20
        abandoned = claimable(later).filter(kind=uploads.STORE_UPLOAD)
        while abandoned.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        is_free.append(abandoned.exists())
        return read(*arguments)

    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.05)
    monkeypatch.setattr(upload_steps, "read", read_slowly)
    jobs.run_job(Job.objects.latest("id").pk)
    assert is_free == [False]


def test_a_file_that_has_lost_a_chunk_is_never_read_short(gateway, north, monkeypatch):
    monkeypatch.setattr("flexledger.eventlog.spool.CHUNK_BYTES", len(meter_file(1)))
    answer = post(north, meter_file(1, 2), background="true")
    FileChunk.objects.latest("id").delete()
    gateway.beat()
    assert (status(north, answer)["state"], log.heads(1)) == ("refused", [0])


def test_a_failed_job_fails_its_upload_and_lets_the_next_go_on(gateway, north):
    first, second = post(north, meter_file(1), background="true"), post(north, meter_file(2))
    Job.objects.filter(kind=uploads.STORE_UPLOAD).update(state="failed")
    gateway.beat()
    assert [status(north, answer)["state"] for answer in (first, second)] == ["failed", "done"]


def test_old_receipts_and_stray_chunks_are_erased_but_never_a_waiting_file(north, tmp_path):
    post(north, meter_file(1))
    waiting = post(north, meter_file(2), background="true").json()["id"]
    (tmp_path / "stray").write_text("x")
    spool.keep(tmp_path / "stray", now=timezone.now())
    uploads.tidy_uploads(now=timezone.now() + timedelta(days=91))
    assert (Upload.objects.get().pk, FileChunk.objects.get().file_id) == (waiting, Upload.objects.get().file_id)


def test_every_convention_of_the_reader_can_be_given():
    assert {field.name for field in fields(Conventions)} == options.OPTIONS.keys() - {"asset"}


def test_saved_conventions_are_the_providers_own_and_can_be_overridden(gateway, north):
    saved = north.ok("put", "readings/conventions/dcc/", SAID | {"timezone": "europe/london", "minutes": 30})
    assert (saved["conventions"], north.get("readings/conventions/")["results"]) == (SAID, [saved])
    post(north, meter_file(1), said={"conventions": "dcc"}, mpan=A)
    post(north, meter_file(1), said={"conventions": "dcc", "positive": "export"}, mpan=B)
    assert (asset_kw("a", 1), asset_kw("b", 1)) == ([-2], [2])
    south = gateway.south
    assert {south.call(method, "readings/conventions/dcc/").status_code for method in ("get", "delete")} == {404}
    assert south.get("readings/conventions/")["results"] == south.get("readings/uploads/")["results"] == []
    north.ok("delete", "readings/conventions/dcc/")
    assert north.call("get", "readings/conventions/dcc/").status_code == 404


def test_the_command_saves_conventions_uses_them_and_reports_sums_and_warnings(north, tmp_path):
    def run(content, *arguments):
        (tmp_path / "m.csv").write_text(content)
        call_command("import_readings", tmp_path / "m.csv", *arguments, stdout=(printed := StringIO()), stderr=printed)
        return printed.getvalue()

    said = [f"--{name}={value}" for name, value in SAID.items()]
    with pytest.raises(InvalidInput, match="give --provider"):
        run(meter_file(1), "--mpan", A, *said, "--save-conventions=dcc")
    first = run(meter_file(1, 1), "--mpan", A, *said, "--provider=north", "--save-conventions=dcc")
    assert f"unit {north.unit} waits for asset b: 2 periods from 2026-01-06T12:00:00Z" in first
    run(meter_file(7), "--asset=b", "--provider=north", "--conventions=dcc", "--dry-run")
    assert asset_kw("b") == [None, None]
    second = run(meter_file(25), "--asset=b", "--provider=north", "--conventions=dcc")
    assert "asset b at 2026-01-06T12:00:00Z: an import of 50 kW is far beyond" in second
    assert ("1 period summed" in second, unit_kw(north.unit)) == (True, [-52, None])


def test_staff_save_conventions_and_upload_a_file_for_one_provider(gateway, north):
    staff, south = gateway.staff, gateway.south.record.id
    staff.do(SavedConventions, "save", provider_id=1, name="dcc", **SAID | {"positive": "export"})
    staff.do(saved := SavedConventions.objects.get(), "amend", positive="import")
    asked = {"provider_id": 1, "saved_id": saved.id, "mpan": A}

    def refused(content, **changes):
        return staff.refused(Upload, "upload", file=upload(content), **asked | changes)

    assert "list.csv, line 3" in refused(meter_file(1, "x"))
    assert "another provider's" in refused(meter_file(1), provider_id=south)
    assert "unknown meter point" in refused(meter_file(1), provider_id=south, saved_id="", **SAID)
    staff.do(Upload, "upload", file=upload(meter_file(25), "<b>.csv"), **asked)
    page = staff.read(Upload.objects.get())
    assert ("is far beyond its capacity of 7 kW" in page, "<b>.csv" in page) == (True, True)
    assert (asset_kw("a", 1), north.get("readings/uploads/")["results"][0]["name"]) == ([-50], "<b>.csv")
    staff.do(saved, "remove")
    assert not SavedConventions.objects.exists()


def by_mpan(*numbers):
    return "MPAN,Settlement Date,Settlement Period,kWh\n" + "".join(f"{each},2026-01-06,25,1\n" for each in numbers)


def test_a_file_of_mpans_is_summed_and_naming_the_unit_never_makes_one_home_the_whole(north):
    said = {"positive": "import"}
    assert post(north, by_mpan(A), said=said).json()["receipt"]["sums"]["waiting"] == 1
    assert "unknown meter point" in post(north, by_mpan(C), said=said).json()["detail"]
    assert unit_kw(north.unit, 1) == [None]
    receipt = post(north, by_mpan(B, C), said=said, skip_bad_rows="true").json()["receipt"]
    assert (receipt["skipped"], unit_kw(north.unit, 1)) == (1, [-4])


def test_a_unit_that_lists_no_assets_takes_the_one_meter_that_it_is_said_to_have(north):
    market.load({"units": [market.unit("old", "north", zone="DYN")]})
    said = {"positive": "import"}
    assert post(north, by_mpan(C, mpan(4)), said=said, unit="old").status_code == 400
    receipt = post(north, by_mpan(C), said=said, unit="old").json()["receipt"]
    assert (receipt["notes"], unit_kw("old", 1)) == ([], [-2])


def test_the_asset_option_chooses_among_those_behind_the_files_meter_point(gateway):
    north, said = set_up_homes(gateway, home("a", 1), home("b", 1), home("c", 3)), {"positive": "import"}
    assert "which asset 'c' does not have" in post(north, by_mpan(A), said=said, asset="c").json()["detail"]
    assert "several meters" in post(north, by_mpan(A, C), said=said, asset="c").json()["detail"]
    assert post(north, by_mpan(A), said=said, asset="b").json()["receipt"]["notes"] == []
    assert (asset_kw("a", 1), asset_kw("b", 1)) == ([None], [-2])
