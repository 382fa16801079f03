import re

from flexledger.settlement.models import Statement
from tests import market
from tests.evidence import assert_reproduces, unpacked


def test_every_version_downloads_as_cases_that_reproduce_it_whatever_came_later(db, tmp_path):
    market.busy_market()
    north, url = market.client_for("north"), "/api/v1/statements/2023-07/evidence.zip"
    first = north.get(url, {"version": 1}).content
    market.send(market.half_hours("north-1", "-500", "-500"))
    # In full, and then with the second half hour at 80%. A notice costs half an hour of availability.
    for version, total in ((1, "115.00"), (2, "83.50")):
        manifest = unpacked(north.get(url, {"version": version}), folder := tmp_path / str(version))
        assert (manifest["version"], manifest["total"], manifest["awards"][0]["total"]) == (version, total, total)
        assert_reproduces(manifest, folder)
        assert manifest["commands"][0] in (folder / "README.txt").read_text()
    assert north.get(url, {"version": 1}, headers={"Accept": "application/zip"}).content == first
    assert north.get(url, {"version": 3}).status_code == 404


def test_it_holds_only_the_providers_own_awards_and_says_why_one_is_held(admin_client, tmp_path):
    market.busy_market()
    answer = market.client_for("south").get("/api/v1/statements/2023-07/evidence.zip")
    settled, held = unpacked(answer, tmp_path)["awards"]
    assert (settled["ref"], "file" in held, "has no baseline" in held["held"]) == ("south-award", False, True)
    assert not any("north" in path.read_text() for path in tmp_path.rglob("*.*"))
    statement = Statement.objects.get(provider__ref="south")
    assert admin_client.get(f"/admin/settlement/statement/{statement.id}/download_evidence/").content == answer.content


def test_any_ref_makes_a_safe_file_name_of_its_own(db, tmp_path):
    refs = ["a\\..\\..\\b", "A:b", "a*b", "CON", "日本", "x$(id) `y`;" + "z" * 80]
    book = market.book(
        providers=[{"ref": 'n"; x=é', "name": "N"}],
        units=[market.unit(ref, 'n"; x=é') for ref in refs],
        awards=[market.award(ref, ref) for ref in refs],
    )
    market.load(book)
    market.close()
    answer = market.client_for('n"; x=é').get("/api/v1/statements/2023-07/evidence.zip")
    assert answer["Content-Disposition"] == 'attachment; filename="evidence-2023-07-v1-n-x-e.zip"'
    manifest = unpacked(answer, tmp_path)
    files = {award["file"].lower() for award in manifest["awards"]}
    assert len(files) == len(refs)
    assert all(re.fullmatch(r"settlement/\d{4}[a-z0-9_-]{0,81}\.json", name) for name in files)
    assert_reproduces(manifest, tmp_path)
