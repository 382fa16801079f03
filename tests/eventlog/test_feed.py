import json
import threading
import time

import pytest
from django.contrib import admin
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.eventlog import log
from flexledger.eventlog.history import feed
from flexledger.eventlog.history.telling import has_history, history_of
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import rebuild
from flexledger.registry.events import ProviderStatusChanged
from flexledger.registry.models import Provider
from flexledger.trades.models import Opportunity
from tests import market
from tests.gateway import asset, opportunity

FEED = "/api/v1/feed/"


def follow(client, address=FEED, **query):
    """Every event from here to the end, and where to go on from."""
    events = []
    while True:
        answer = client.get(address, query)
        assert answer.status_code == 200, answer.content
        page, query = answer.json(), None
        events += page["results"]
        address = page["next"]
        if not page["has_more"]:
            return events, address


def own_ids(ref, **filters):
    rows = Record.objects.filter(provider_id=Provider.objects.get(ref=ref).id, **filters).order_by("id")
    return [f"{'r' if row.chain else 'm'}{row.position}" for row in rows]


def by_chain(events):
    """A stable sort, so each chain's events stay in the order in which they came."""
    return sorted((event["id"] for event in events), key=lambda name: name[0])


@pytest.mark.once
def test_after_everything_each_record_has_a_history_and_the_feed_has_only_what_the_provider_may_know(
    gateway, after_everything
):
    north, south = after_everything
    for model in filter(has_history, admin.site._registry):
        for record in (model.objects.order_by("pk").first(), model.objects.order_by("pk").last()):
            found = history_of(record, may=lambda permission: True, now=timezone.now(), limit=50)
            assert found, record
            assert not [entry for entry in found if "an unknown" in f"{entry.who} {entry.what}"]

    events, _ = follow(north.client, limit=1_000)
    text, types = json.dumps(events), {event["type"] for event in events}
    staff_only = {"amendment.proposed", "amendment.decided", "signal.alert-raised", "signal.alert-dismissed"}
    staff_only.add("finance-codes.set")
    assert set(own_ids("north")) - {event["id"] for event in events} == set(own_ids("north", type__in=staff_only))
    assert not {event["id"] for event in events} & {*own_ids("south", chain=0), *own_ids("west", chain=0)}
    assert types >= {"agreement.published", "trade.stage-reached", "period.cleared", "reinforcement.proposed"}
    assert not types & {"proposal.made", "dispatch.proposed", "parameters.set", "account.decided"}
    for secret in ("south", "South", "West", "officer", "staff:", "Rang", "same meter point", "an unknown"):
        assert secret not in text
    with_notes = {"gaps.accepted", "readings.estimated", "award.ended", "bill.put-off", "proving-test.cancelled"}
    assert {(each["type"], each["reason"]) for each in events if each["type"] in with_notes} >= {("award.ended", "")}
    assert not any(each["reason"] for each in events if each["type"] in with_notes)
    assert [event["type"] for event in events if not event["records"]] == [
        "bank-holiday.changed",  # The API has no route for a holiday, so the summary is all that there is.
        "bank-holiday.change-withdrawn",
    ]

    examples = {(event["type"], record["kind"]): record["url"] for event in events for record in event["records"]}
    assert {url: status for url in set(examples.values()) if (status := north.client.get(url).status_code) != 200} == {}
    theirs = follow(south.client, limit=1_000)[0]
    assert {event["by"] for event in theirs if "SANDBOX" in event["summary"]} == {"portal"}
    assert not {event["type"] for event in theirs} & {"constraint.set", "period.cleared", "reinforcement.proposed"}


def test_a_provider_hears_of_a_trade_once_it_is_public_and_never_of_a_rivals_claim(gateway):
    north, south = gateway.provider("north"), gateway.provider("south")
    north.ok("post", "assets/", asset("theirs", 1))
    _, place = follow(south.client, cursor="latest")
    south.ok("post", "assets/", asset("ours", 1))
    gateway.offer(*(opportunity(ref, signposted_at="2026-01-20 09:00") for ref in ("SHOWN", "HIDDEN")))
    gateway.staff.do(Opportunity.objects.get(ref="HIDDEN"), "cancel", reason="A mistake")
    gateway.beat("2026-01-20 09:00")
    events, _ = follow(south.client, place)
    assert [(event["by"], event["summary"]) for event in events] == [
        ("provider", "Submitted asset ours (1 MW, gas), held."),
        ("portal", "Signposted opportunity SHOWN."),
    ]
    assert events[0]["records"] == [{"kind": "asset", "ref": "ours", "url": "http://testserver/api/v1/assets/ours/"}]


def test_any_size_of_page_any_filter_and_a_rebuild_give_the_same_events(committed_db, monkeypatch):
    market.busy_market()
    north = market.client_for("north")
    whole, end = follow(north)
    assert [name for name in by_chain(whole) if name in own_ids("north")] == own_ids("north")
    assert follow(north, limit=1)[0] == whole
    assert north.get(end).json() | {"cursor": ""} == {"results": [], "cursor": "", "next": end, "has_more": False}
    some = ["readings.stored", "statement.issued"]
    wanted = [event for event in whole if event["type"] in some]
    assert follow(north, type=some, limit=2)[0] == follow(north, type=",".join(some))[0] == wanted != []

    counts = []
    for limit in (1, 1_000):
        with CaptureQueriesContext(connection) as queries:
            north.get(FEED, {"limit": limit})
        counts.append(len(queries))
    assert counts[0] == counts[1]

    rebuild()
    assert follow(north)[0] == whole
    for bound in ("PAGE_BYTES", "PAGE_RECORDS", "READINGS_SEARCHED"):
        with monkeypatch.context() as patch:
            patch.setattr(feed, bound, 1)
            assert north.get(FEED).json()["has_more"]
            assert by_chain(follow(north)[0]) == by_chain(whole)

    market.send(market.half_hours("north-1", "-5", None))
    assert [event["type"] for event in follow(north, end)[0]] == ["readings.stored"]
    for name, value in (("cursor", "12"), ("cursor", "m9999r0"), ("type", "proposal.made"), ("limit", "0")):
        answer = north.get(FEED, {name: value})
        assert (answer.status_code, answer.json()["problems"][0]["place"]) == (400, name)


def test_a_poller_among_slow_concurrent_writers_misses_no_event_and_sees_none_twice(committed_db):
    market.load(market.book(units=[market.unit("north-1", "north", minutes=1)], awards=[]))
    north, provider_id = market.client_for("north"), Provider.objects.get(ref="north").id
    _, start = follow(north, cursor="latest")
    before, finished = set(own_ids("north")), threading.Semaphore(0)

    def writer(write):
        def run():
            try:
                for number in range(12):
                    write(number)
            finally:
                finished.release()

        return run

    def note(number):
        with log.locked(log.MARKET):
            event = ProviderStatusChanged(provider_id=provider_id, status="contracted", reason="")
            log.append([event, event], by=market.BY, at=timezone.now())
            time.sleep(0.005)  # Written but not committed, which is when a poller could step over it.

    def meter(hour):
        return lambda number: market.send({"unit": "north-1", "start": f"2023-07-03T{hour}:{number:02d}:00Z", "kw": 1})

    def poll():
        seen, address, writing = [], f"{start}&limit=3", 4
        while writing:
            while finished.acquire(blocking=False):
                writing -= 1
            events, address = follow(north, address)
            seen += events
        return seen

    seen, *_ = market.at_once(poll, writer(note), writer(note), writer(meter(10)), writer(meter(11)))
    assert by_chain(seen) == [name for name in own_ids("north") if name not in before]
    assert len(seen) == 2 * 12 * 2 + 2 * 12
