"""Auctions through the providers' and the operator's APIs, and `import_needs`."""

import json

import pytest
from django.utils import timezone

from flexledger.auctions import tasks
from flexledger.auctions.models import Bid, ZoneNeed
from flexledger.auctions.operations import gate
from flexledger.background import kinds
from flexledger.core.errors import Refusal
from flexledger.core.tables.sheets import XLSX_TYPE, write_xlsx
from flexledger.dispatch.operations.operator_keys import issue_operator_key
from flexledger.eventlog import jobs
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import Job, Record
from tests import auctioning, market
from tests.commands import run
from tests.gateway import Api, asset, rules

pytestmark = pytest.mark.once

MARKET, DAY = "markets/DA/", "markets/DA/days/2026-03-03/"
TERMS = {"name": "Day ahead", "zones": ["DYN", "SEC"], "ceiling": "500"}
CSV = {"content_type": "text/csv"}
GATE = "2026-03-02 12:00"


def at(clock):
    return f"2026-03-03T{clock}:00Z"


def offer(start, end, *steps):
    return {"start": at(start), "end": at(end), "steps": [{"kw": kw, "price": price} for kw, price in steps]}


def results(api, path):
    return api.get(path)["results"]


def later(api, path, content, content_type="text/csv"):
    answer = api.client.post(f"/api/v1/{path}", content, content_type, headers={"Prefer": "respond-async, wait=0"})
    assert answer.status_code == 202, answer.content
    return answer.json()


def finish(api, job):
    jobs.run_job(Job.objects.get(run=f"request:{job['id']}").pk)
    return api.client.get(job["url"]).json()


@pytest.fixture
def dno(gateway, traders):
    """The operator's system. It has defined the market, and needs 1 MW in the dynamic zone from 17:00 to 18:00."""
    api = Api("dno", issue_operator_key(staff=gateway.staff.user, by=market.BY, now=timezone.now()))
    api.ok("put", f"operator/{MARKET}", TERMS)
    api.ok(
        "post", f"operator/{MARKET}needs/", [{"zone": "DYN", "start": at("17:00"), "end": at("18:00"), "kw": "1000"}]
    )
    return api


def test_one_sheet_bids_in_two_zones_and_each_half_hour_comes_back_with_its_award_and_reasons(gateway, dno):
    north, south = gateway.north, gateway.south
    other = gateway.unit(north, "other", zone="SEC", postcode="EX2 2BB")
    dno.ok("post", f"operator/{MARKET}needs/?day=2026-03-03", "Zone,SP,Need (MW),Ceiling\nSEC,35,0.1,£90", **CSV)
    rows = [
        [north.unit, "5pm", "6pm", 400, "£100"],
        [north.unit, "5pm", "6:30pm", 400, 200],
        [other, "17:00", "", 50, 95],
    ]
    sheet = write_xlsx(["Unit", "From", "To", "kW", "Price"], rows)
    placed = north.ok("post", f"{DAY}bids/", sheet, content_type=XLSX_TYPE)
    assert (placed["refs"], placed["columns"][1]) == ([north.unit, other], {"heading": "From", "use": "read as start"})
    usual = {
        "ref": "usual",
        "units": [south.unit],
        "offers": [{"start": "17:00", "steps": [{"kw": 500, "price": 150}]}],
    }
    south.ok("post", f"{MARKET}standing-bids/", [usual])

    gateway.beat(GATE)

    won, lost = results(north, "bids/?market=DA&first_day=2026-03-03")
    # At 17:00 south's 500 kW leave 100 of the second step, so 400 at £100 and 100 at £200 make £120.
    assert [
        (each["start"], each["accepted_kw"], each["price"], [(r["kw"], r["code"]) for r in each["rejected"]])
        for each in won["outcome"]
    ] == [
        (at("17:00"), "500", "120", [("300", "marginal")]),
        (at("17:30"), "800", "150", []),
        (at("18:00"), "0", None, [("400", "no-need")]),
    ]
    assert (lost["state"], lost["zone"], lost["outcome"][0]["rejected"][0]["code"]) == ("lost", "SEC", "above-ceiling")
    windows = results(north, f"awards/{won['award']}/availability/")
    assert [(each["capacity_mw"], each["utilisation_price"]) for each in windows] == [("0.5", "120"), ("0.8", "150")]
    entered = south.get(f"{DAY}bids/usual/")
    assert (entered["state"], entered["is_standing"], entered["units"]) == ("won", True, [south.unit])
    # Half an hour each of 0.5 MW at £120, 0.5 MW at £150 and 0.8 MW at £150.
    assert [dno.get(f"operator/{DAY}")[name] for name in ("stage", "cost")] == ["awarded", "127.50"]
    [zone] = results(dno, f"operator/{DAY}zones/?zone=DYN")
    assert [(h["offered_kw"], h["shortfall_kw"]) for h in zone["half_hours"]] == [("1300", "0"), ("800", "200")]


def test_needs_are_hidden_until_they_are_published_and_bids_until_the_gate(gateway, dno):
    north, south = gateway.north, gateway.south
    north.ok(
        "post", f"{DAY}bids/", {"ref": "a", "units": [north.unit], "offers": [offer("17:00", "18:00", (400, 100))]}
    )
    gateway.at("2026-03-02 09:59")
    assert results(north, f"{DAY}needs/") == results(north, f"{MARKET}days/") == []
    gateway.at("2026-03-02 11:59")
    [need] = results(north, f"{DAY}needs/")
    assert need["half_hours"] == [{"start": at(clock), "kw": "1000", "ceiling": "500"} for clock in ("17:00", "17:30")]
    assert north.get(MARKET)["next_auction"]["stage"] == "open"
    [zone] = results(dno, f"operator/{DAY}zones/")
    assert (zone["bids"], zone["offered_mwh"], results(dno, f"operator/{DAY}bids/")) == (0, "0", [])
    gateway.beat(GATE)
    assert [bid["provider"] for bid in results(dno, f"operator/{DAY}bids/")] == ["north"]
    assert results(south, "bids/") == results(south, f"{DAY}bids/") == []
    assert south.call("get", f"{DAY}bids/a/").status_code == 404


@pytest.mark.parametrize(
    ("decision", "stage", "state"), [("approve", "awarded", "won"), ("reject", "rejected", "void")]
)
def test_a_result_above_the_daily_spend_shows_a_provider_nothing_until_it_is_decided(
    gateway, dno, decision, stage, state
):
    north = gateway.north
    assert dno.ok("put", f"operator/{MARKET}", TERMS | {"spend_limit": "39.99"})["spend_limit"] == "39.99"
    north.ok(
        "post", f"{DAY}bids/", {"ref": "a", "units": [north.unit], "offers": [offer("17:00", "18:00", (400, 100))]}
    )
    gateway.beat(GATE)
    assert [dno.get(f"operator/{DAY}")[name] for name in ("stage", "cost")] == ["held", "40.00"]
    assert results(dno, f"operator/{DAY}bids/")[0]["outcome"][0]["accepted_kw"] == "400"
    assert (north.get(DAY)["stage"], north.get(f"{DAY}bids/a/")["outcome"]) == ("closed", None)
    dno.ok("post", f"operator/{DAY}{decision}/", {"reason": "Looked at"})
    gateway.beat()
    assert (north.get(DAY)["stage"], north.get(f"{DAY}bids/a/")["state"]) == (stage, state)
    assert len(results(north, "awards/")) == (state == "won")
    shown = json.dumps([north.get(path) for path in ("markets/", MARKET, DAY, f"{MARKET}days/")])
    assert [secret for secret in ("39.99", "Looked at") if secret in shown] == []
    assert rules(dno.call("post", f"operator/{DAY}approve/")) == ["auction-not-held"]


def test_a_dry_run_or_one_bad_row_stores_nothing_and_the_row_is_named(gateway, dno):
    north, events = gateway.north, Record.objects.count()
    good = f"unit,start,kw,price\n{north.unit},17:00,400,100\n"
    assert north.ok("post", f"{DAY}bids/?dry_run=true", good, **CSV)["refs"] == [north.unit]
    refused = north.call("post", f"{DAY}bids/", f"{good}{gateway.south.unit},17:15,1,1", **CSV)
    assert [(p["place"], p["rule"]) for p in refused.json()["problems"]] == [
        ("line 3", "unknown-unit"),
        ("line 3", "half-hour"),
    ]
    misspelt = north.call(
        "post", f"{DAY}bids/", [{"units": [north.unit], "offers": [offer("17:00", "18:00", (1, "x"))]}]
    )
    assert misspelt.json()["problems"][0]["place"] == "bids[0].offers[0].steps[0].price"
    unclear = dno.call("post", f"operator/{MARKET}needs/", "zone,start,kw\nDYN,04/03/2026 17:00,1", **CSV).json()
    assert unclear["detail"].endswith("give dates=day-first or dates=month-first")
    assert dno.ok("post", f"operator/{MARKET}needs/?day=2026-03-03&replace=true&dry_run=true", "[]")["changed"] == 2
    assert Record.objects.count() == events


def test_a_bid_is_replaced_by_its_ref_and_withdrawn_until_the_gate(gateway, dno):
    north = gateway.north
    for ref, times, kw in (
        ("a", ("17:00", "17:30"), 400),
        ("b", ("17:30", "18:00"), 9),
        ("a", ("16:00", "17:30"), 0.5),
    ):
        north.ok("post", f"{DAY}bids/", {"ref": ref, "units": [north.unit], "offers": [offer(*times, (kw, 100))]})
    assert north.get(f"{DAY}bids/a/")["offers"] == [offer("16:00", "17:30", ("0.5", "100"))]
    assert north.ok("delete", f"{DAY}bids/b/") == {"withdrawn": 1}
    gateway.beat(GATE)
    assert {bid["ref"]: bid["state"] for bid in results(north, f"{DAY}bids/")} == {"a": "won", "b": "withdrawn"}
    assert rules(north.call("delete", f"{DAY}bids/")) == ["gate-closed"]


def test_a_standing_bid_can_be_kept_out_of_one_day_or_withdrawn_for_good(gateway, dno):
    north, standing = gateway.north, f"{MARKET}standing-bids/"
    north.ok("post", standing, f"ref,unit,days,start,end,kw,price\na,{north.unit},mon-wed,17:00,24:00,400,100", **CSV)
    shown = north.get(f"{standing}a/")
    assert (shown["days"], shown["offers"][0]["end"]) == (["mon", "tue", "wed"], "24:00")
    assert north.ok("delete", f"{DAY}bids/") == {"withdrawn": 1}
    gateway.beat(GATE)
    assert (results(north, "awards/"), len(results(north, standing))) == ([], 1)
    assert (north.ok("delete", standing), results(north, standing)) == ({"withdrawn": 1}, [])


def test_a_paused_market_takes_no_bids_until_it_is_resumed(gateway, dno):
    north = gateway.north
    bid = {"units": [north.unit], "offers": [offer("17:00", "18:00", (400, 100))]}
    assert dno.ok("post", f"operator/{MARKET}pause/", {"reason": "A storm"})["pause_reason"] == "A storm"
    assert (north.get(MARKET)["is_paused"], rules(north.call("post", f"{DAY}bids/", bid))) == (True, ["market-paused"])
    dno.ok("post", f"operator/{MARKET}resume/")
    north.ok("post", f"{DAY}bids/", bid)


@pytest.mark.parametrize(
    ("day", "eve", "periods"), [("2026-03-29", "2026-03-28", 46), ("2026-10-25", "2026-10-24", 50)]
)
def test_a_whole_day_is_bought_when_the_clocks_change(gateway, dno, day, eve, periods):
    north, path = gateway.north, f"{MARKET}days/{day}/"
    gateway.at(f"{eve} 11:00")
    north.send_readings(north.unit)
    needed = dno.ok("post", f"operator/{MARKET}needs/", f"zone,date,start,end,kw\nDYN,{day},00:00,24:00,100", **CSV)
    assert needed["changed"] == len(results(north, f"{path}needs/")[0]["half_hours"]) == periods
    north.ok("post", f"{path}bids/", f"unit,period,kw,price\n{north.unit},1-{periods},100,20", **CSV)
    gateway.beat(f"{eve} 12:00")
    assert dno.get(f"operator/{path}")["cost"] == f"{periods}.00"  # 0.05 MWh at £20 in each.


def test_a_large_list_is_a_job_that_only_other_bids_wait_behind(gateway, dno):
    north = gateway.north
    sheet = f"unit,start,kw,price\n{north.unit},17:00,400,100\n"
    long = sheet + "x\n" * kinds.AUCTION_SHEET.most
    assert north.call("post", f"{DAY}bids/", long, **CSV).json()["code"] == "job-needed"
    assets = later(north, "assets/", [asset("new", 5)], "application/json")
    north.ok("post", f"{DAY}bids/", sheet, **CSV)
    assert finish(north, assets)["state"] == "done"
    job = later(north, f"{DAY}bids/", sheet.replace("400", "300"))
    assert (
        north.call("delete", f"{DAY}bids/").status_code
        == north.call("post", f"{DAY}bids/", sheet, **CSV).status_code
        == 409
    )
    assert finish(north, job)["result"]["refs"] == [north.unit]
    assert north.get(f"{DAY}bids/{north.unit}/")["offers"][0]["steps"][0]["kw"] == "300"
    needs = later(dno, f"operator/{MARKET}needs/", f"zone,start,kw\nSEC,{at('17:00')},5")
    assert finish(dno, needs)["result"]["changed"] == 1


def tick(gateway, when):
    """The scheduler and the auction's own jobs, while the workers have yet to reach any request."""
    gateway.at(when)
    tasks.advance_auctions.run()
    while job := claimable(timezone.now()).filter(kind=gate.RUN).first():
        jobs.run_job(job.pk)
    return auctioning.auction()


@pytest.mark.parametrize(("path", "back_at"), [(f"{DAY}bids/", GATE), (f"{MARKET}standing-bids/", "2026-03-02 15:00")])
def test_bids_and_needs_that_were_sent_before_the_gate_count_though_a_worker_stores_them_after(
    gateway, dno, path, back_at
):
    north, south = gateway.north, gateway.south
    gateway.at("2026-03-02 11:59")
    bids = later(north, path, f"unit,start,kw,price\n{north.unit},17:00,400,100\n")
    needs = later(dno, f"operator/{MARKET}needs/", f"zone,start,kw\nDYN,{at('17:00')},300")
    assert tick(gateway, back_at).finished_at is None
    cheaper = f"unit,start,kw,price\n{south.unit},17:00,400,1\n"
    for headers in ({}, {"Prefer": "respond-async, wait=0"}):
        assert rules(south.client.post(f"/api/v1/{DAY}bids/", cheaper, "text/csv", headers=headers)) == ["gate-closed"]
    assert finish(south, later(south, f"{MARKET}standing-bids/", cheaper))["state"] == "done"
    assert [finish(north, bids)["state"], finish(dno, needs)["state"]] == ["done", "done"]
    assert tick(gateway, back_at).cost_pence == 1_500  # 300 kW for half an hour at £100.
    assert [bid.provider.ref for bid in Bid.objects.all()] == ["north"]


def test_a_list_that_no_worker_reaches_holds_up_the_auction_for_ten_minutes_at_most(gateway, dno):
    north, south = gateway.north, gateway.south
    south.ok("post", f"{DAY}bids/", f"unit,start,kw,price\n{south.unit},17:00,400,100\n", **CSV)
    stuck = later(north, f"{DAY}bids/", f"unit,start,kw,price\n{north.unit},17:00,400,100\n")
    assert [tick(gateway, f"2026-03-02 12:{m}").cost_pence for m in ("00", "09", "10")] == [None, None, 2_000]
    assert finish(north, stuck)["error"]["problems"][0]["rule"] == "gate-closed"


def test_no_list_of_days_and_no_refusal_tells_of_a_bid_before_the_gate(gateway, dno):
    north, day = gateway.north, f"{MARKET}days/2026-03-04/"
    gateway.beat("2026-03-03 11:00")

    def seen():
        lists = [dno.get(f"operator/{MARKET}days/"), gateway.south.get(f"{MARKET}days/")]
        return lists, dno.get(f"operator/{day}"), dno.call("post", f"operator/{day}approve/", {}).json()

    before = seen()
    north.ok("post", f"{day}bids/", f"unit,start,kw,price\n{north.unit},17:00,400,100\n", **CSV)
    gateway.beat()
    assert seen() == before
    gateway.at("2026-03-03 12:00")
    assert "2026-03-04" in [each["day"] for each in seen()[0][0]["results"]]


def test_import_needs_adds_to_a_day_or_replaces_it(dno, tmp_path):
    (sheet := tmp_path / "needs.csv").write_text("zone,start,end,kw\nSEC,17:00,18:30,5\n")
    options = ("import_needs", sheet, "--market", "DA", "--day", "3 Mar 2026")

    def zones():
        return sorted(ZoneNeed.in_force().values_list("zone__ref", flat=True))

    assert (run(*options, "--dry-run"), zones()) == (
        "From 1 need, 3 half hours would change. Nothing was stored.\n",
        ["DYN"],
    )
    assert (run(*options), zones()) == ("From 1 need, 3 half hours changed.\n", ["DYN", "SEC"])
    assert (run(*options, "--replace"), zones()) == ("From 1 need, 2 half hours changed.\n", ["SEC"])
    (document := tmp_path / "needs.json").write_text(json.dumps([{"zone": "NONE", "start": at("17:00"), "kw": "1"}]))
    with pytest.raises(Refusal, match=r"needs.json, needs\[0\]: 'NONE' is not one of the market's zones"):
        run("import_needs", document, "--market", "DA")
    document.write_text(json.dumps([{"zone": "sec", "start": at("17:00"), "kw": "1"}]))
    with pytest.raises(Refusal, match=r"'sec' is not one of the market's zones; did you mean SEC\?"):
        run("import_needs", document, "--market", "DA")


@pytest.mark.parametrize("route", [f"{DAY}bids/?dry_run=true", f"{MARKET}standing-bids/"])
def test_a_bidder_is_told_that_a_missing_nomination_would_stop_it_being_paid(gateway, dno, route):
    unit = gateway.unit(gateway.north, "works", technology="site-demand")
    answer = gateway.north.ok("post", route, f"unit,start,kw,price\n{unit},17:00,400,100", **CSV)
    causes = {(each["place"], each["code"]): each["cause"] for each in answer["warnings"]}
    assert causes[f"unit {unit}", "missing-nomination"] == "no nomination covers 3 Mar 2026 17:00 GMT"
