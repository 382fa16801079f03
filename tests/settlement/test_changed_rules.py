"""After an upgrade that corrects a ruling, beat brings it to each bill with nobody asking."""

from contextlib import contextmanager
from importlib import import_module

import pytest
from django.apps import apps
from django.db.migrations.loader import MigrationLoader
from msgspec.structs import replace

from flexledger.baselines.calculation import cases
from flexledger.eventlog.models import Bookmark
from flexledger.reports.audit import audit_month
from flexledger.settlement import calculation
from flexledger.settlement.models import Revision
from tests.baselines.zone import mw_of
from tests.evidence import assert_reproduces, offline, unpacked
from tests.live import APRIL
from tests.settlement.factory import Factory

pytestmark = pytest.mark.once

THIN, WHOLE = ("2026-03-02", "2026-03-03"), ("2026-03-02", "2026-03-22")
"""Two of the 15 weekdays that April's three-week average takes, and all of them."""

AS_FIRST_RELEASED = {"average_weeks": 3, "peak_start": "15:00", "peak_end": "20:00", "least_minutes": 1}


@pytest.fixture
def factory(db, time_machine):
    return Factory(time_machine)


@pytest.fixture
def before_the_upgrade(monkeypatch):
    """What is done inside is stored as the first release stored it. The upgrade's migrations follow."""

    @contextmanager
    def earlier(change=lambda result: result):
        real = calculation._result

        def result(*arguments):
            made = real(*arguments)
            return change(replace(made, rules_version=1)) if hasattr(made, "lines") else made

        with monkeypatch.context() as patch:
            patch.setattr(cases, "all_parameters", lambda recipe: AS_FIRST_RELEASED)
            patch.setattr(calculation, "_result", result)
            yield
        Bookmark.objects.filter(id="baselines").delete()  # The upgrade leaves the baselines' follower with none.
        [name] = [
            name for app, name in MigrationLoader(None).disk_migrations if app == "settlement" and "again" in name
        ]
        import_module(f"flexledger.settlement.migrations.{name}").forget(apps, None)

    return earlier


def test_an_open_month_is_reissued_without_a_baseline_from_too_little_history(factory, before_the_upgrade, tmp_path):
    with before_the_upgrade():
        factory.called("three-week-average", *THIN).close()
    factory.beat("2026-05-01 06:01")
    assert factory.statement() == (2, "provisional", "0.00")
    # Two days of 300 minutes, where half of 15 days is 2,250.
    assert "have 600 minutes with a reading and no event; three-week-average needs 2,250" in factory.held()["reason"]
    [change] = factory.north.get("statements/2026-04/changes/")["changes"]
    assert change["why"][1:] == [f"unit {factory.ref}: the rule for its baseline was corrected"]
    assert audit_month(APRIL).differences == []
    manifest = unpacked(factory.north.call("get", "statements/2026-04/evidence.zip?version=1"), tmp_path)
    assert_reproduces(manifest, tmp_path)
    [name] = manifest["awards"][0]["baselines"]
    assert mw_of(offline("baseline", tmp_path / name)["baseline"]) == ["-1"]


@pytest.mark.parametrize("upgraded", ["2026-05-15 06:01", "2027-09-01 09:00"])
def test_an_invoiced_month_gets_a_revision_that_names_the_rule(factory, before_the_upgrade, upgraded):
    with before_the_upgrade():
        factory.called("three-week-average", *THIN).close().invoice()
    factory.beat(upgraded)
    assert (factory.statement(), factory.waiting()) == ((1, "final", "100.00"), [("after-invoice", "-100.00")])
    assert factory.why()[0][1:] == [f"unit {factory.ref}: the rule for its baseline was corrected"]
    audit = audit_month(APRIL)
    assert (audit.differences, audit.baselines) == ([], 1)


def test_the_running_month_is_baselined_again_before_it_has_a_bill(factory, before_the_upgrade):
    with before_the_upgrade():
        factory.called("three-week-average", *THIN).tick("2026-04-10 09:00")
    assert factory.mw() == ["-1"]
    factory.beat("2026-04-10 09:01")
    assert factory.mw() == []


def explained_otherwise(result):
    return replace(result, lines=[replace(line, baseline_mw=None) for line in result.lines])


@pytest.mark.parametrize("is_invoiced", [False, True])
def test_an_amount_that_the_new_rules_leave_alone_is_neither_reissued_nor_revised(
    factory, before_the_upgrade, is_invoiced
):
    with before_the_upgrade(explained_otherwise):
        factory.called("three-week-average", *WHOLE).close()
        if is_invoiced:
            factory.invoice()
    factory.later(minutes=1)
    factory.later(minutes=1)
    assert (factory.statement()[::2], Revision.objects.count()) == ((1, "100.00"), 0)


def paid_by_half(result):
    return replace(result, utilisation_pence=5_000, lines=[replace(line, amount="50.00") for line in result.lines])


def test_a_reissue_under_a_corrected_rule_of_payment_says_so(factory, before_the_upgrade):
    with before_the_upgrade(paid_by_half):
        factory.called("three-week-average", *WHOLE).close()
    factory.later(minutes=1)
    [change] = factory.north.get("statements/2026-04/changes/")["changes"]
    assert (change["difference"], change["why"]) == ("50.00", ["the rules that it was settled under were corrected"])


def test_a_revision_under_a_corrected_rule_of_payment_blames_no_readings(factory, before_the_upgrade):
    with before_the_upgrade(paid_by_half):
        factory.called("three-week-average", *WHOLE).close().invoice()
    factory.later(minutes=1)
    assert factory.why() == [["the rules that it was settled under were corrected"]]
    assert "reading" not in factory.staff.read(Revision.objects.get()).split("As it stands")[1].lower()
    factory.decide()
    assert factory.adjustments() == ["50.00"]


@pytest.mark.parametrize(("rejected", "adjustments"), [(False, ["-5.00"]), (True, [])])
def test_a_revision_from_before_the_upgrade_is_not_put_to_staff_again(
    factory, before_the_upgrade, rejected, adjustments
):
    with before_the_upgrade(explained_otherwise):
        factory.called("three-week-average", *WHOLE).close().invoice()
        factory.override("0", end="17:03")
        factory.later(days=1)
        if rejected:
            factory.decide("reject")
    factory.later(days=1)
    if not rejected:
        factory.decide()
    assert (Revision.objects.count(), factory.adjustments()) == (1, adjustments)
