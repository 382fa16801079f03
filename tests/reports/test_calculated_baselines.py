"""A factory on `recent-history`, whose ordinary days are −1 MW, is called for 1 MW from 17:00 to 18:00."""

import json

from django.core.cache import cache
from django.utils import timezone
from msgspec.structs import replace

from flexledger.baselines.models import Override, Version
from flexledger.eventlog import log
from flexledger.reports.audit import audit_month
from flexledger.rules.formats.case import read_case
from flexledger.settlement.calculation import calculate
from flexledger.settlement.cases import read_inputs
from tests.baselines.zone import Zone, mw_of, span
from tests.evidence import assert_reproduces, offline, unpacked
from tests.gateway import Gateway
from tests.live import APRIL, DAY
from tests.reports.test_audit import append, differences, event_of


def test_a_calculated_baseline_reaches_the_report_the_evidence_and_the_audit(db, time_machine, tmp_path):
    cache.clear()
    zone = Zone(time_machine).open()
    zone.make_unit(factory={"technology": "site-demand"})
    zone.contract()
    zone.assign("recent-history")
    zone.at("15:00")
    zone.send_days("2026-03-31", "2026-04-06", "-1000")
    zone.call()
    zone.at("18:00")
    zone.send_days(DAY, DAY, "0", hours=(17, 18))

    def report():
        for _ in range(2):
            Gateway.beat(zone)
        return zone.north.get("events/1/report/")

    assert "3 eligible working days, of the 5 needed" in report()["hold_reason"]
    assert "too little history" in zone.north.get("earnings/")["awards"][0]["held"]
    zone.send_days("2026-03-26", "2026-03-27", "-1000")
    assert report()["earned"] == "100.00"
    for mw in ("-0.5", "-0.8"):
        zone.submit(
            Override, "set_value", unit=zone.ref, start=f"{DAY} 17:30", end=f"{DAY} 18:00", watts=mw, reason="x"
        )
    zone.submit(Override.objects.latest("id"), "withdraw", reason="Wrong")
    assert report()["earned"] == zone.paid("north-a")[1] == "50.00"

    manifest = unpacked(zone.north.call("get", "statements/2026-04/evidence.zip"), tmp_path)
    assert_reproduces(manifest, tmp_path)
    [award] = manifest["awards"]
    again = [offline("baseline", tmp_path / name) for name in award["baselines"]]
    assert [(each["method"], mw_of(each["baseline"])) for each in again] == [
        ("recent-history", ["-1"]),
        ("nomination", ["-0.5"]),
    ]
    [unit] = read_case(json.loads((tmp_path / award["file"]).read_text())).units
    assert unit.baseline.by_minute(*span("17:00", "18:00")).tolist() == [-1_000_000] * 30 + [-500_000] * 30
    audit = audit_month(APRIL)
    assert (audit.differences, audit.baselines) == ([], 1)

    # A close would first put the baseline right, so the result is appended directly.
    row = Version.objects.get(day=DAY, superseded_by=None)
    version = event_of(row)
    runs = [replace(run, watts=[-900_000] * len(run.watts)) for run in version.runs]
    append(replace(version, runs=runs, replaces=row.id, number=version.number + 1))
    with log.snapshot():
        inputs = read_inputs(provider_id=row.provider_id, award_ids=[1], month=APRIL)
    append(calculate(inputs, inputs.cases, timezone.now())[0])
    assert "is recorded as -0.9 MW, but is calculated again as -1 MW" in differences(APRIL)
