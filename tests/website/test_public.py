import csv
import io
import json
import re

import pytest
from django.core.cache import cache
from django.test import Client
from django.utils import timezone

from flexledger.dispatch.models import Instruction
from flexledger.publishing import caching, files
from flexledger.publishing.datasets import DATASETS
from flexledger.publishing.operations import ShapeDraft, set_shapes
from flexledger.registry.models import AccountRequest, ParameterChange, Zone
from flexledger.trades.models import Opportunity
from flexledger.website.public.urls import SECTION
from tests import auctioning, live
from tests.gateway import mpan, opportunity
from tests.publishing.test_shapes import SQUARE
from tests.website.forms import press, words

APPLICATION = {"company_name": "Cold Ltd", "address": "1 Quay\nExeter", "name": "Ann", "email": "ann@cold.example"}
SOLE_TRADER = "Jo Bloggs"


def publish(gateway, state="on"):
    gateway.staff.do(ParameterChange, "set_parameters", publishing=state, legal_name="Grid plc", reason="Policy")


def text(path):
    page = Client().get(path)
    assert page.status_code == 200, path
    return b"".join(page.streaming_content).decode("utf-8-sig") if page.streaming else words(page)


def table(name, *columns, month=""):
    rows = csv.DictReader(io.StringIO(text(f"/open-data/{name}.csv?month={month}")))
    return [tuple(row[column] for column in columns) for row in rows]


def all_that_is_public():
    """Every page that links lead to from the home page, with every file, as one text."""
    found, waiting = {}, ["/", "/postcode/?postcode=EX11AB", "/zones/DYN/estimate/?kw=1000&direction=demand-down"]
    while waiting:
        if (path := waiting.pop()) not in found:
            page = Client().get(path)
            assert page.status_code == 200, path
            found[path] = b"".join(page.streaming_content).decode() if page.streaming else page.text
            waiting += re.findall(r'href="(/(?:zones|opportunities|open-data)/[^"#]*)', found[path])
    assert len(found) > 12
    return re.sub(r"<input[^>]*csrf[^>]*>", "", "\n".join(found.values()))


@pytest.fixture(scope="session")
def bidding_scenario(scenario, traders_scenario):
    """A sole trader, a company and one home of the company's have bid in a trade and an auction, on 2 March."""

    def build(gateway):
        north, south = gateway.north, gateway.south
        publish(gateway)
        gateway.staff.do(south.record, "rename", name=SOLE_TRADER, reason="A sole trader")
        home = {"technology": "battery", "scale": "domestic", "capacity_kw": "7", "address": "9 Acacia Avenue"}
        north.home = gateway.unit(north, "Mrs Patel", minutes=30, meter_points=[mpan(5)], **home)
        later = {"signposted_at": "2026-06-01 09:00", "opens_at": "2026-06-02 09:00", "closes_at": "2026-06-09 09:00"}
        later |= {"accepts_at": "2026-06-16 09:00", "start_date": "2026-07-01", "end_date": "2026-07-31"}
        gateway.offer(opportunity(name="=April <b>", pricing="pay-as-bid"), opportunity("UNANNOUNCED", **later))
        north.bid("T", north.unit, ref="north-bid", capacity_kw="600", utilisation_price="212")
        south.bid("T", south.unit, capacity_kw="400", availability_price="15", utilisation_price="313")
        auctioning.market(spend_limit_pence=1)
        auctioning.need(107)
        auctioning.need(4_321, day=auctioning.DAY.replace(day=5))
        auctioning.bid(south, {"17:00-18:00": [(100, 141), (100, 444)]})
        auctioning.bid(north, {"17:00-18:00": [(7, 131)]}, units=[north.home])
        north.ok("post", "sandbox/dispatches/")
        gateway.beat("2026-03-02 11:00")
        return gateway

    return scenario(build, after=traders_scenario)


@pytest.fixture(scope="session")
def delivered_scenario(scenario, bidding_scenario):
    """Both are awarded and delivered. The trade's 1 MW was called for an hour on 7 April, and it is the next day."""

    def build(gateway):
        auctioning.gate(gateway)
        auctioning.approve()
        gateway.confirm("T")
        gateway.beat("2026-03-03 16:45")
        control = live.Live(gateway.clock)
        control.at("15:00")
        control.operator = live.operator_of(gateway.staff)
        control.dispatch("1", "17:00", "18:00", zone="DYN")
        control.beat("16:45")
        gateway.at("2026-04-08 09:00")
        return gateway

    return scenario(build, after=bidding_scenario)


@pytest.fixture
def bidding(bidding_scenario, gateway):
    return bidding_scenario.carry_on(gateway)


@pytest.fixture
def delivered(delivered_scenario, gateway):
    return delivered_scenario.carry_on(gateway)


def test_nothing_of_the_market_is_shown_until_the_operator_publishes(gateway):
    gateway.offer(opportunity(signposted_at="2026-01-05 10:00"))
    paths = ["/postcode/", "/zones/", "/zones/DYN/", "/zones/DYN/estimate/", "/opportunities/", "/opportunities/T/"]
    paths += ["/open-data/", "/open-data/results.csv", "/apply/", "/apply/next-steps/"]
    assert len(paths) + 1 == len(SECTION.routes)
    assert {Client().get(path).status_code for path in paths} == {404}
    assert (Client().post("/apply/", APPLICATION | {"step": "confirm"}).status_code) == 404
    assert set(re.findall(r'<a [^>]*href="(/[^"]*)', Client().get("/").text)) == {
        "/",
        "/provider/",
        "/admin/",
        "/api/docs/",
    }
    publish(gateway)
    assert {Client().get(path).status_code for path in paths} == {200}
    assert "Grid plc pays businesses" in text("/")
    publish(gateway, "off")
    assert "Grid plc runs its flexibility market here" in text("/")
    assert Client().get("/open-data/results.csv").status_code == 404


def test_a_postcode_says_what_is_being_bought_however_it_is_typed(bidding):
    for typed in ("ex11ab", " EX1\N{NO-BREAK SPACE} 1AB.", "Ex1-lab"):
        assert "EX1 1AB is in 2 zones" in (page := text(f"/postcode/?postcode={typed}"))
    assert "Closes 2 Mar 2026 17:00 GMT 1 Apr 2026 to 30 Apr 2026 1,000 kW £500 and £20 per MW per hour" in page
    assert "Closes 2 Mar 2026 12:00 GMT 3 Mar 2026 17:00 to 18:00 107 kW £500" in page
    assert "boundary" not in page
    assert "lies on a boundary" in text("/postcode/?postcode=EX33CC")
    assert "Nothing is on offer there" in text("/postcode/?postcode=EX22BB")
    assert "W1A 1AA is not in any zone" in text("/postcode/?postcode=w1a1aa")
    assert "'ex1' is not a full postcode" in words(Client().get("/postcode/?postcode=ex1"))


def test_nothing_sealed_is_shown_before_it_is_awarded(bidding):
    sealed = r"\b(212|313|141|131|444|4,?321|UNANNOUNCED|SANDBOX|North Ltd|held|Waiting)\b"
    assert not re.findall(sealed, all_that_is_public())
    assert auctioning.gate(bidding).stage == "held"
    bidding.beat(Opportunity.objects.get(ref="T").closes_at)
    assert Opportunity.objects.get(ref="T").proposals.exists()
    assert not re.findall(sealed, all_that_is_public())
    assert table("opportunities", "opportunity", "stage", "need_kw", "hours") == [
        ("DA/2026-03-03", "closed", "107", "1"),
        ("T", "closed", "1000", "44"),  # Two hours on 22 weekdays.
    ]
    assert [Client().get(path).status_code for path in ("/opportunities/UNANNOUNCED/", "/zones/SANDBOX/")] == [404, 404]


def test_results_and_dispatches_name_companies_and_never_a_person_or_a_home(delivered):
    assert table("results", "name", "company_name", "accepted_kw", "utilisation_price", "technology") == [
        ("Day ahead", "", "7", "131", ""),
        ("Day ahead", "", "100", "141", ""),
        ("'=April <b>", "North Ltd", "600", "212", "gas"),
        ("'=April <b>", "", "400", "313", "gas"),
    ]
    columns = ("company_name", "start_time_local", "utilisation_mw_req", "utilisation_price", "technology")
    assert table("dispatches", *columns, month="2026-03") == [
        ("", "2026-03-03T17:00:00+00:00", "0.007", "131", ""),
        ("", "2026-03-03T17:00:00+00:00", "0.1", "141", "gas"),
    ]
    assert table("dispatches", *columns, month="April 2026")[0] == (
        *("North Ltd", "2026-04-07T17:00:00+01:00"),
        *("0.6", "212", "gas"),
    )
    everything, north = all_that_is_public(), delivered.north
    private = [
        SOLE_TRADER,
        "Patel",
        "Acacia",
        mpan(5),
        north.home,
        north.unit,
        "north-bid",
        "Contact at",
        "444",
        "<b>April",
    ]
    assert [each for each in private if each in everything] == []
    assert "=April <b> Dynamic 1 Apr 2026 2 £10 to £15 £212 to £313" in text("/zones/DYN/")
    assert "Name withheld Accepted 400 kW 400 kW £15 £313" in text("/opportunities/T/")
    assert "£131 to £313" in text("/zones/?q=dynamic")
    delivered.at("2026-04-07 23:59")
    assert table("dispatches", "zone", month="2026-04") == []


def test_an_estimate_is_a_share_of_what_the_winners_were_paid(delivered):
    def estimate(kw, direction="demand-down"):
        return text(f"/zones/DYN/estimate/?kw={kw}&direction={direction}")

    # March: 100 of the 107 kW that were paid £14.10 + £0.917. April: a tenth of £12 an hour for the 10 hours so far,
    # and of 0.6 × £212 + 0.4 × £313.
    assert "March 2026 1 1 £0.00 £14.03 £14.03 April 2026 10 1 £12.00 £25.24 £37.24" in (page := estimate("100 kW"))
    assert "100 kW could have earned £51.27 In 2 months" in page
    assert "It looks back at 1 May 2025 to 7 Apr 2026" in page
    assert "£387.42" in (page := estimate("5,000"))  # All of it: £15.02 + £120 + £252.40.
    assert "never bought more than 1,000 kW" in page
    assert "There is nothing to go by" in estimate(100, "demand-up")
    assert "must be more than zero" in words(Client().get("/zones/DYN/estimate/?kw=0&direction=demand-down"))


def test_a_file_is_kept_is_made_a_little_at_a_time_and_need_not_be_fetched_twice(
    delivered, monkeypatch, django_assert_num_queries
):
    client, address = Client(), "/open-data/dispatches.json"
    monkeypatch.setattr(files, "MOST_NEW_ROWS", 1)
    monkeypatch.setattr(caching, "ROWS_PER_SECOND_KEPT", 1)
    assert ((busy := client.get(address)).status_code, busy["Retry-After"], busy["Refresh"]) == (503, "1", "1")
    assert "the download will start by itself" in words(busy)
    rows = json.loads(b"".join((whole := client.get(address)).streaming_content))
    assert [list(row) for row in rows] == [list(DATASETS["dispatches"].columns)] * 4
    assert (rows[0]["company_name"], rows[0]["utilisation_mw_req"]) == (None, "0.007")
    assert client.get(address, headers={"If-None-Match": whole["ETag"]}).status_code == 304
    with django_assert_num_queries(1):  # Whether the operator still publishes.
        assert client.get(f"{address}?month=2026-04", headers={"If-None-Match": whole["ETag"]}).status_code == 200
    cache.clear()
    months = DATASETS["dispatches"].months(now=timezone.now())
    assert [row for month in months for row in json.loads(text(f"{address}?month={month}"))] == rows
    assert text(f"{address}?month=2020-01").split() == ["[", "]"]
    assert [client.get(path).status_code for path in (f"{address}?month=13", "/open-data/bids.csv")] == [400, 404]


def test_the_map_links_each_zone_that_has_a_shape_and_the_list_stands_alone_without(bidding):
    assert "<svg" not in Client().get("/zones/").text
    bidding.staff.do(Zone.objects.get(ref="SEC"), "amend", name="<Secure>")
    speck = "MULTIPOLYGON (((1.05 55.05, 1.05001 55.05, 1.05 55.05001, 1.05 55.05)))"
    set_shapes(
        drafts=[ShapeDraft(zone="SEC", outline=speck), ShapeDraft(zone="DYN", outline=SQUARE)], **auctioning.stamp()
    )
    shapes = r'<a href="([^"]+)" class="(\w+)"><title>(.*?)</title><path d="(.*?)"'
    # A degree of longitude there is cos 55.05° = 0.573 of a degree of latitude.
    assert re.findall(shapes, (page := Client().get("/zones/")).text) == [
        ("/zones/DYN/", "open", "Dynamic zone: open for bids", "M0 1000l0-1000 573 0 0 1000z"),
        ("/zones/SEC/", "idle", "&lt;Secure&gt;: nothing on offer", "M284 498h4v4h-4z"),
    ]
    assert "1 of the zones is only in the list" in words(page)
    assert [found[0] for found in re.findall(shapes, Client().get("/zones/?q=SECURE").text)] == ["/zones/SEC/"]


def test_asking_for_an_account_has_the_rules_and_the_limit_of_the_api(gateway):
    publish(gateway)
    client = Client()

    def by_api(name):
        body = {"company_name": name, "address": "A", "contact": {"name": "B", "email": "b@example.com"}}
        return client.post("/api/v1/account-requests/", body, content_type="application/json")

    wrong = press(client.get("/apply/"), "Continue", **APPLICATION | {"company_name": "x" * 201})
    assert by_api("x" * 201).json()["problems"][0]["cause"] in words(wrong).lower()
    summary = press(wrong, "Continue", company_name="Cold Ltd")
    assert not AccountRequest.objects.exists()
    for _ in range(2):
        assert "The operator will consider your request" in words(press(summary, "Send the request"))
    applicant = AccountRequest.objects.get().applicant
    assert (applicant.address, applicant.contact.email) == ("1 Quay\nExeter", "ann@cold.example")

    assert [by_api("Other").status_code for _ in range(19)] == [202] * 18 + [429]
    assert "too many accounts have been asked for" in by_api("Other").text
    page = press(press(client.get("/apply/"), "Continue", **APPLICATION | {"name": "Bob"}), "Send the request")
    assert "Too many accounts have been" in words(page)
    assert 'value="Bob"' in page.text


def test_tests_curtailment_and_a_rejected_result_stay_out_and_what_people_typed_stays_text(after_everything, gateway):
    publish(gateway)
    assert {"curtailment", "proving", "test"} <= set(Instruction.objects.values_list("kind", flat=True))
    # Of 5 May's instructions, that leaves the one that was neither a test nor ruled unsent.
    on_5_may = [start for (start,) in table("dispatches", "start_time_local") if start.startswith("2026-05-05")]
    assert on_5_may == ["2026-05-05T17:00:00+01:00"]
    assert auctioning.auction(auctioning.DAY.replace(month=7, day=15)).stage == "rejected"
    assert ("auction",) not in table("results", "market")
    pages = [Client().get(path).text for path in ("/opportunities/", "/zones/DYN/", "/postcode/?postcode=EX11AA")]
    assert [("<script" in page, "&lt;script" in page) for page in pages] == [(False, True)] * 3
