import re
from functools import cache
from html import unescape
from importlib import import_module

import pytest
from django.contrib import admin
from django.contrib.auth.models import Permission, User
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.eventlog import log, schema
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.history.telling import entries, has_history, history_of
from flexledger.eventlog.history.wording import job_wordings, wordings
from flexledger.eventlog.jobs import queue
from flexledger.eventlog.models import Job, Mention, Record
from flexledger.eventlog.operations import rebuild_after_migrating
from flexledger.metering.models import UnitDay
from flexledger.registry.events import ProviderStatusChanged
from flexledger.registry.models import Postcode, Provider
from tests import market, tampering
from tests.eventlog.test_frozen_events import FROZEN, restore
from tests.gateway import Staff, asset, opportunity
from tests.tampering import sql

NOT_MARKET_STATE = {
    "eventlog.Record": "It is the history.",
    "eventlog.Job": "Work to be done, whose results are events.",
    "outbox.UnsentEmail": "Work to be done, with a person's address in it.",
    "metering.Upload": "Kept outside the log, since it may quote meter points. Its page says who sent it, and when.",
    "auth.User": "A staff account, which Django's own log covers.",
    "auth.Group": "A role.",
}
LOG = "/admin/eventlog/record/"


def told(record, limit=100):
    found = history_of(record, may=lambda permission: True, now=timezone.now(), limit=limit)
    return [(entry.who, entry.what, entry.why) for entry in found]


@cache
def history_on(page):
    return unescape(page.text.rpartition("History</h2>")[2])


def test_every_type_of_event_and_kind_of_job_has_its_words():
    assert set(wordings) == {kind.name for kind in schema.all_types()}
    assert set(job_wordings) == {
        kind for kind, run in queue._handlers.items() if getattr(run, "func", run).__module__.startswith("flexledger")
    }


def test_every_record_in_the_admin_has_a_history_unless_it_is_not_market_state():
    without = {model._meta.concrete_model._meta.label for model in admin.site._registry if not has_history(model)}
    assert without <= set(NOT_MARKET_STATE)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.jsonl")), ids=lambda path: path.stem)
def test_a_log_from_an_earlier_release_reads_as_sentences_and_is_indexed_by_migrating(db, path):
    restore(path)
    migration = import_module("flexledger.eventlog.migrations.0004_index_earlier_events")
    rebuild_after_migrating(plan=[(migration.Migration("0004_index_earlier_events", "eventlog"), False)])
    assert Mention.objects.exists()

    for entry in entries(Record.objects.all()):
        assert re.fullmatch(r"[A-Z].{10,}\.", entry.what, re.DOTALL), entry.what
        # Staff, keys and people are kept outside the log, so only they may have no name here.
        assert not re.search(r"None|[{}]|_id|\d\d:\d\d:\d\d|cannot read|unknown (?!staff|user|account)", entry.what)


def test_a_history_says_who_did_what_and_why_and_finds_one_record_in_a_bulk_event(gateway):
    north = gateway.provider("north")
    User.objects.update(first_name="Market", last_name="Officer")
    north.ok("post", "assets/", [asset(f"a{n}", n, **({"conflicts": "x"} if n == 61 else {})) for n in range(1, 71)])
    gateway.at("2026-06-01 12:00")
    gateway.staff.do(gateway.version(north, "a61"), "reject", reason="<b>Sold twice</b>")
    key = Record.objects.get(type="assets.submitted").actor.removeprefix("key:")
    provider = f"Contact at north of North Ltd, with key flk_{key}"

    assert told(gateway.version(north, "a61")) == [
        ("Market Officer", "Rejected asset a61.", "<b>Sold twice</b>"),
        (provider, "Submitted asset a61 (1 MW, gas), held (a conflicting contract is declared), with 69 others.", ""),
    ]
    assert told(gateway.version(north, "a62")) == [
        (provider, "Submitted asset a62 (1 MW, gas), valid at once, with 69 others.", "")
    ]
    assert Mention.objects.filter(type="assets.submitted").count() == 2
    assert told(Postcode.objects.get(postcode="EX2 2BB"))[0][1].startswith("Put postcode EX2 2BB in zone SEC, and")

    page = gateway.staff.get(gateway.staff.url(gateway.version(north, "a61"), "change"))
    rejection = Record.objects.get(type="assets.rejected")
    assert f'href="{LOG}{rejection.id}/change/">1 Jun 2026 12:00 BST</a>' in history_on(page)
    assert "<b>Sold" not in page.text

    def listed(**filters):
        return [row.type for row in gateway.staff.get(LOG, filters).context["cl"].result_list]

    officer = f"staff:{gateway.staff.user.pk}"
    assert listed(first_day="2026-06-01") == listed(q=str(rejection.id)) == listed(q="rejected") == ["assets.rejected"]
    assert (
        listed(q="assets", by=officer)
        == listed(of_type="assets.rejected", of_provider=north.record.id)
        == [rejection.type]
    )
    assert listed(q="officer") == listed(by=officer) != listed()
    assert listed(q="assets", by="providers") == ["assets.submitted"]
    assert "zone.defined" in set(listed()) - set(listed(of_provider=north.record.id))
    assert "Rejected asset a61." in gateway.staff.read(rejection)
    assert b"Market Officer,Rejected asset a61." in b"".join(gateway.staff.get(f"{LOG}list.csv").streaming_content)


def test_a_bid_shows_only_after_the_close_and_only_to_staff_who_may_see_responses(gateway, traders):
    trade = gateway.offer(opportunity())
    assert traders[0].bid("T", traders[0].unit, utilisation_price="123.4").status_code == 200
    control = User.objects.create_user("control", is_staff=True)
    control.user_permissions.add(Permission.objects.get(codename="view_opportunity"))

    def history(name):
        return history_on(Staff(name).get(gateway.staff.url(trade, "change")))

    assert "Set the terms of opportunity T" in history("officer")
    assert "North" not in history("officer")
    gateway.beat(trade.closes_at)
    assert "Offered 1 MW at £10/MW/h for availability and £123.40/MWh for utilisation" in history("officer")
    assert "Closed opportunity T to responses." in history("control")
    assert "123" not in history("control")
    assert LOG not in history("control")


def test_a_long_history_takes_no_more_queries_and_is_read_a_page_at_a_time(db):
    market.load()
    staff, north = Staff(), Provider.objects.get(ref="north")
    address = staff.url(north, "change")

    def queries_after(numbers):
        changes = [ProviderStatusChanged(provider_id=north.id, status="suspended", reason=f"<{n}>") for n in numbers]
        with log.locked(log.MARKET):
            log.append(changes, by=Actor.staff(staff.user.pk), at=market.NOW)
        with CaptureQueriesContext(connection) as queries:
            told(north, limit=21)
        return len(queries)

    assert queries_after(range(10)) == queries_after(range(10, 1_000)) == 2
    first = history_on(staff.get(address))
    second = history_on(staff.get(re.search(r'href="([^"]+)">Earlier history', first)[1]))
    assert re.findall(r"<(\d+)>", first + second) == [str(n) for n in range(999, 959, -1)]
    assert staff.get(address, {"history_before": "9" * 30}).status_code == 200


def test_a_day_of_readings_lists_its_batches_and_jobs_are_found_by_their_words(committed_db):
    market.busy_market()
    whose = "for unit north-1, from 3 Jul 2023"
    assert [what for _, what, _ in told(UnitDay.objects.get(unit__ref="north-1"))] == [
        f"Stored 1 reading {whose} 17:30 BST to 18:00 BST, including 1 correction.",
        f"Stored 2 readings {whose} 17:00 BST to 18:00 BST.",
    ]
    staff = Staff()
    found = staff.get("/admin/eventlog/job/", {"q": "closing month"}).context["cl"].result_list
    assert {(job.kind, job.told) for job in found} == {("close.finish", "July 2023")}
    Job.objects.update(arguments={})
    assert "Finish closing a month" in staff.read(found[0])

    tampering.lift_triggers()
    sql("UPDATE eventlog_event SET version = 99 WHERE id = 1")
    assert "this release cannot read" in staff.read(Record.objects.get(id=1))
