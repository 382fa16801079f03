"""Others have seen what a restore loses. Nothing that follows may be mistaken for it."""

import runpy
from datetime import timedelta
from pathlib import Path

import pytest
from django.test import Client
from django.utils import timezone

from flexledger.core.errors import RuleBroken
from flexledger.dispatch.models import Instruction
from flexledger.eventlog import restores
from flexledger.eventlog.models import Record
from flexledger.eventlog.verification import LogDamaged
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations.invoices import invoice_adjustments
from flexledger.settlement.operations.sales import issue_sales_invoice
from tests import live, market, tampering
from tests.access.people import Person, create_admin, words
from tests.backups.losing import restore
from tests.billing import Billing, rebuilt_alike
from tests.commands import run
from tests.console.test_roles import member
from tests.dispatch.conftest import endpoint  # noqa: F401
from tests.everything import everything
from tests.gateway import asset, upload

pytestmark = pytest.mark.once("postgresql")

Plant = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "provider.py"))["Plant"]
NUMBERS, LOST_WORK = "/admin/after-a-restore/numbers/", "/admin/after-a-restore/lost-work/"
NONE_ISSUED = {"SB": "none", "CN": "none", "SI": "none", "SC": "none", "reason": "From the ledger"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "portal.backup"


@pytest.fixture
def zone(db, time_machine):
    return Billing(time_machine).load(live.award("north-a"))


class Poller:
    """A provider that keeps its cursor, and obeys as the example does."""

    def __init__(self, api):
        self.api, self.after, self.plant = api, 0, Plant(0)

    def obeys(self):
        signals = self.api.get(f"signals/?after={self.after}")["results"]
        self.after = max([self.after, *(signal["id"] for signal in signals)])
        return [(s["type"], live.clock_of(s["start"]), live.clock_of(s["end"])) for s in signals if self.plant.obey(s)]


def follow(api, cursor, limit=100):
    items, page = [], {"has_more": True, "cursor": cursor}
    while page["has_more"]:
        page = api.get(f"feed/?cursor={page['cursor']}&limit={limit}")
        items += page["results"]
    return items, page["cursor"]


def test_a_provider_that_polls_gets_the_next_dispatch_after_each_restore_and_is_paid_for_it(zone, path):
    run("backup", path)
    north = Poller(zone.north)
    for clock, start, end in (("15:01", "16:00", "16:30"), ("15:02", "17:00", "17:30")):
        zone.dispatch(start=start, end=end)
        assert north.obeys() == [("start", start, end)]
        zone.at(clock)
        restore(path)
        assert rebuilt_alike()
    zone.dispatch(start="18:00", end="19:00")
    assert north.obeys() == [("start", "18:00", "19:00")]
    zone.meter("north-a", "18:00", "19:00")
    # Eight hours of 1 MW at £10, and one hour at £100.
    assert zone.paid("north-a") == ("80.00", "100.00")


def test_restoring_a_later_backup_in_place_of_an_earlier_one_repeats_no_id(zone, path):
    run("backup", path)
    zone.at("15:10")
    run("backup", later := path.with_name("later"))
    north = Poller(zone.north)
    for clock, file, start, end in (("15:20", path, "16:00", "16:30"), ("15:21", later, "17:00", "17:30")):
        zone.at(clock)
        restore(file)
        zone.dispatch(start=start, end=end)
        assert north.obeys() == [("start", start, end)]


def test_a_webhook_after_a_restore_has_an_id_and_a_ref_of_its_own(zone, path, endpoint):  # noqa: F811
    zone.north.ok("put", "channel/", {"method": "webhook", "url": endpoint.url})
    run("backup", path)
    lost = zone.dispatch()
    zone.later(seconds=1)
    restore(path)
    new = zone.dispatch(start="18:00", end="19:00")
    zone.later(seconds=1)
    assert len({headers["webhook-id"] for _, headers, _ in endpoint.posts}) == 2
    assert list(map(Plant(0).obey, endpoint.signals)) == [True, True]
    # A control system that still holds the lost ids must not stop or confirm something else by them.
    assert zone.change(lost, "stop").status_code == zone.try_confirming({"id": lost.request_id}).status_code == 404
    assert zone.north.call("post", f"signals/{endpoint.signals[0]['id']}/receipt/", {}).status_code == 404
    assert Instruction.objects.get() == new


def test_a_stop_is_obeyed_although_the_restore_lost_later_versions_of_its_instruction(zone, path):
    instruction, north = zone.dispatch(), Poller(zone.north)
    run("backup", path)
    for clock in ("15:01", "15:02"):
        for end in ("18:30", "19:00"):
            zone.change(instruction, "extend", end=end)
            assert north.obeys() == [("start", "17:00", end)]
        zone.at(clock)
        restore(path)
    zone.change(instruction, "stand-down")
    assert north.obeys() == [("stop", "17:00", "18:00")]


@pytest.mark.parametrize("limit", [1, 100])
def test_a_feed_goes_on_from_a_lost_cursor_and_gives_each_new_event_once_under_a_new_id(zone, path, limit):
    zone.meter("north-a", "14:00", "14:02")
    run("backup", path)
    kept, cursor = follow(zone.north, "m0r0", limit)
    seen, new = list(kept), []
    for minute, batches in ((1, 3), (2, 1), (3, 4)):
        zone.dispatch()
        for batch in range(batches):
            zone.meter("north-a", f"14:1{batch}", f"14:1{batch + 1}")
        new, cursor = follow(zone.north, cursor, limit)
        kinds = [item["type"] for item in new]
        assert [kinds.count(kind) for kind in ("readings.stored", "instruction.issued")] == [batches, 1]
        assert kinds.count("log.restored") == (minute > 1)
        seen += new
        if minute < 3:
            zone.at(f"15:0{minute}")
            restore(path)
    assert len({item["id"] for item in seen}) == len(seen)
    assert sorted(i["id"] for i in follow(zone.north, "m0r0", limit)[0]) == sorted(i["id"] for i in kept + new)


def test_providers_are_told_of_a_restore_even_if_they_have_read_later_notifications(zone, path, email):
    run("backup", path)
    zone.tick("2026-05-01 06:00")
    last = zone.north.get("notifications/")["results"][-1]["id"]
    email.clear()
    restore(path)
    [told] = zone.north.get(f"notifications/?after={last}")["results"]
    assert told["kind"] == "portal-restored"
    assert "from 7 Apr 2026 15:00 BST to 1 May 2026 06:00 BST" in told["text"]


def test_a_lost_units_ref_and_a_lost_uploads_id_are_not_given_again_even_decades_on(gateway, path):
    north = gateway.provider("north")

    def send_file(unit):
        file = upload(f"unit,start,kw\n{unit},{timezone.now():%Y-%m-%dT%H}:00:00Z,1\n")
        return north.client.post("/api/v1/readings/uploads/", {"file": file}).json()["id"]

    gateway.at("2026-03-01 12:30")
    run("backup", path)
    lost_unit = gateway.unit(north, "lost")
    lost_upload = send_file(lost_unit)
    gateway.at("2056-03-01 12:30")
    restore(path)
    unit = gateway.unit(north, "new")
    assert (unit != lost_unit, send_file(unit) > lost_upload) == (True, True)
    # An asset's and a provider's ids are packed into other keys, which have no room for a leap.
    north.ok("post", "assets/", asset("spare", 5))
    reading = {"asset": "spare", "start": "2056-03-01T12:00:00Z", "kw": "1", "minutes": 1}
    north.ok("post", "readings/", reading)
    gateway.account("south")
    assert rebuilt_alike()


def test_every_kind_of_record_can_be_made_billed_and_audited_with_ids_past_32_bits(gateway):
    now = timezone.now()
    assert restores.note_restore(backed_up_at=now, by=market.BY, now=now + timedelta(days=30 * 365)) > 2**32
    for check in restores.Check:
        restores.note_check(check=check, reason="Nothing was lost", by=market.BY, now=now)
    north, _ = everything(gateway)
    assert north.invoice > 2**32
    assert "May 2026 has no differences." in run("audit_month", "2026-05")
    assert rebuilt_alike()


def invoiced_after_the_backup(zone, path):
    """£180 for April, as in the first test."""
    zone.dispatch()
    zone.meter("north-a", "17:00", "18:00")
    zone.tick("2026-05-01 06:00")
    run("backup", path)
    zone.tick("2026-05-20 06:00")
    assert [each[:2] for each in zone.invoices()] == [("SB-000001", "180.00")]
    restore(path)
    zone.tick("2026-05-21 06:00")


def test_no_invoice_is_issued_after_a_restore_until_staff_confirm_the_last_numbers(zone, path):
    invoiced_after_the_backup(zone, path)
    assert zone.invoices() == []
    assert rebuilt_alike()
    clerk, control = member("Settlement"), member("Control")
    assert "Invoicing waits" in words(clerk.get("/admin/"))
    assert "Invoicing waits" in words(control.get("/admin/"))
    assert control.post(NUMBERS, NONE_ISSUED).status_code == 403
    assert "is required" in words(clerk.post(NUMBERS, {"SB": "1", "reason": "x"}))
    assert "is not one of this series" in words(clerk.post(NUMBERS, NONE_ISSUED | {"SB": "CN-000001"}))
    assert "skips 5,000 numbers" in words(clerk.post(NUMBERS, NONE_ISSUED | {"SB": "5000"}))
    zone.tick()
    assert zone.invoices() == []
    assert clerk.post(NUMBERS, NONE_ISSUED | {"SB": "SB-000001"}).status_code == 302
    zone.tick()
    assert [each[:2] for each in zone.invoices()] == [("SB-000002", "180.00")]
    assert "Invoicing waits" not in words(clerk.get("/admin/"))


def test_the_command_confirms_the_numbers_and_each_restore_needs_its_own_confirmation(zone, path):
    invoiced_after_the_backup(zone, path)
    assert run("skip_invoice_numbers", "SB-000001", "--reason", "Restored") == "The next is SB-000002.\n"
    zone.tick()
    assert [each[0] for each in zone.invoices()] == ["SB-000002"]
    zone.amend("adjust", provider="north", amount_pence="-1")
    run("backup", second := path.with_name("second"))
    zone.at(timezone.now() + timedelta(minutes=1))
    restore(second)
    now, north = timezone.now(), zone.north.record.id
    with pytest.raises(RuleBroken, match="confirm the last invoice numbers"):
        invoice_adjustments(provider_id=north, by=market.BY, now=now)
    with pytest.raises(RuleBroken, match="confirm the last invoice numbers"):
        issue_sales_invoice(provider_id=north, lines=[], month=live.APRIL, by=market.BY, now=now)
    for numbers, cause in ((["SB-000001"], "is before SB-000002"), (["CN-000004"], "SB: is needed too")):
        with pytest.raises(RuleBroken, match=cause):
            run("skip_invoice_numbers", *numbers, "--reason", "Restored")
    run("skip_invoice_numbers", "SB-000002", "CN-000003", "--reason", "Restored")
    assert invoice_adjustments(provider_id=north, by=market.BY, now=now).number == "CN-000004"


def test_a_bill_with_a_scheduled_event_in_the_lost_time_waits_until_staff_have_entered_what_was_lost(
    db, time_machine, path
):
    scheduled = live.award(
        "north-a", product="scheduled-utilisation", windows=[live.window("17:00", "18:00", price="0")]
    )
    zone = Billing(time_machine).load(scheduled)
    run("backup", path)
    zone.at("2026-04-08 09:00")
    restore(path)
    run("skip_invoice_numbers", "SB-000000", "--reason", "None was issued")
    zone.tick()
    # Control stood it down, so the unit idled. The restored portal knows only that it did not deliver.
    zone.meter("north-a", "17:00", "18:00", kw="-1000")
    zone.tick("2026-05-01 06:00")
    zone.tick("2026-05-20 06:00")
    assert (zone.stage(), zone.statement()[2]) == ("provisional", "0.00")
    control, clerk = member("Control"), member("Settlement")
    assert "north-a, 7 Apr 2026 17:00 BST" in words(control.get(LOST_WORK))
    assert control.post(LOST_WORK, {"reason": "Done"}).status_code == 403
    assert clerk.post(LOST_WORK, {"reason": "Checked against the control log"}).status_code == 302
    zone.tick()
    assert zone.stage() == "nothing-to-pay"
    assert "After the restore" not in words(clerk.get("/admin/"))


def test_a_lossless_move_changes_no_id_and_holds_nothing(zone, path):
    heads = run("backup", path).splitlines()[:-1]
    restore(path, "--lossless")
    assert run("verify_log").splitlines()[:-1] == heads
    assert zone.dispatch().ref == "INS00000001"
    zone.meter("north-a", "17:00", "18:00")
    zone.tick("2026-05-01 06:00")
    zone.tick("2026-05-20 06:00")
    assert Invoice.objects.get().number == "SB-000001"


def test_a_link_that_was_used_after_the_backup_does_not_work_again(gateway, path):
    key_link, staff_link = gateway.request_account("north"), create_admin("chief")
    run("backup", path)
    assert (Client().post(key_link).status_code, Person("chief").accept(staff_link).status_code) == (201, 302)
    restore(path)
    assert (Client().post(key_link).status_code, Client().get(staff_link).status_code) == (404, 410)


def test_a_database_that_other_tools_restored_is_made_safe_by_one_command(zone):
    (chief := Person("chief")).accept(create_admin("chief"))
    zone.at("15:30")
    assert "from 7 Apr 2026 15:00 BST" in run("mark_restored")
    assert not chief.is_in
    assert zone.north.call("get", "awards/").json()["code"] == "access-unchecked"
    assert zone.dispatch().id > 10_000_000
    assert "Invoicing waits" in words(zone.staff.get("/admin/"))


def test_the_leap_in_the_log_verifies_and_hides_no_removal(zone, path):
    *kept, _ = run("backup", path).splitlines()
    zone.dispatch()
    lost = run("verify_log").splitlines()[0]
    restore(path)
    events = Record.objects.count()
    assert run("verify_log", "--head", kept[0]).endswith(f"The log is intact: {events} events.\n")
    assert run("backup", path.with_name("again")).endswith(f"Backed up {events} events.\n")
    with pytest.raises(LogDamaged, match="a restore lost it"):
        run("verify_log", "--head", lost)
    tampering.lift_triggers()
    last = Record.objects.filter(id__lt=Record.objects.get(type="log.restored").id).latest("id")
    tampering.sql("DELETE FROM eventlog_event WHERE id = %s", last.id)
    with pytest.raises(LogDamaged, match="does not match its hash"):
        run("verify_log")
