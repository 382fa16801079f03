"""Delivery is measured from the output on which a period was cleared."""

import io
import json
import zipfile

import pytest
from django.core.management import call_command
from msgspec.structs import replace

from flexledger.dispatch.models import Instruction
from flexledger.reports.audit import audit_month
from flexledger.settlement import calculation
from flexledger.settlement.models import Revision
from tests.curtailment.constraint import OUTPUTS, figures
from tests.live import APRIL

pytestmark = pytest.mark.once


def clear_on(gsp, outputs, **metered):
    """The meters last showed 10, 10 and 6 MW. West sells 4 MW at £20, and South 2 MW at £60."""
    gsp.load(penalty_price_e4="40").offer().export("11:58", 2, **OUTPUTS)
    answer = gsp.relieve(outputs=OUTPUTS | outputs)
    gsp.export("12:00", 15, **figures(answer, "set_point_mw") | metered)
    gsp.settle("2026-05-01 06:00")


def outcome(gsp, ref):
    [period] = gsp.month(ref)["periods"]
    return tuple(period[name] for name in ("outcome", "payment", "raised_export", "penalty"))


def test_a_party_that_keeps_its_set_point_is_paid_in_full_whatever_its_meter_last_showed(gsp, tmp_path, capsys):
    clear_on(gsp, {"north": "14", "south": "14"})
    # 2 MW for a quarter of an hour at £60. North and South share that and West's £20 equally.
    assert outcome(gsp, "south") == ("as-called", "30.00", "0.00", "0.00")
    assert outcome(gsp, "north") == ("as-called", "0.00", "0.00", "0.00")
    gsp.settle("2026-05-15 06:00")
    assert [row[1] for row in gsp.documents("south")] == ["30.00", "25.00"]
    assert [row[1] for row in gsp.documents("north")] == ["25.00"]
    assert audit_month(APRIL).differences == []

    evidence = zipfile.ZipFile(io.BytesIO(gsp.south.call("get", "statements/2026-04/evidence.zip").getvalue()))
    [name] = (name for name in evidence.namelist() if b'"set_point_mw"' in evidence.read(name))
    (path := tmp_path / "case.json").write_bytes(evidence.read(name))
    call_command("settle", path, "--json")
    assert json.loads(capsys.readouterr().out)["total"] == "30.00"


@pytest.mark.parametrize(
    ("cleared", "metered", "expected"),
    [
        # Half of its 2 MW came. The other 0.25 MWh bears the penalty of £40.
        ("14", "13", ("under-delivered", "15.00", "0.00", "10.00")),
        # 1 MW over its output is 0.25 MWh at the clearing price of £60, but only West's £20 was paid.
        ("14", "15", ("raised-export", "0.00", "15.00", "20.00")),
        # It is 2 MW under its last reading, and has not moved from the output that it sold from.
        ("8", "8", ("under-delivered", "0.00", "0.00", "20.00")),
    ],
)
def test_a_party_that_breaks_its_set_point_is_measured_from_the_cleared_output(gsp, cleared, metered, expected):
    clear_on(gsp, {"south": cleared}, south=metered)
    assert outcome(gsp, "south") == expected


def from_the_baseline_alone(patch):
    """As results of the first version of the rules were made."""
    as_rule = Instruction.as_rule
    patch.setattr(Instruction, "as_rule", lambda row: replace(as_rule(row), set_point_w=None))
    patch.setattr(calculation, "RULES_VERSION", 1)


@pytest.mark.parametrize("is_invoiced", [False, True])
def test_a_month_settled_from_the_baseline_alone_still_audits_and_is_reissued_or_revised(gsp, monkeypatch, is_invoiced):
    with monkeypatch.context() as patch:
        from_the_baseline_alone(patch)
        clear_on(gsp, {"south": "14"})
        if is_invoiced:
            gsp.settle("2026-05-15 06:00")
    assert outcome(gsp, "south")[:2] == ("raised-export", "0.00")
    assert audit_month(APRIL).differences == []
    gsp.settle("2026-05-17 06:00" if is_invoiced else "2026-05-02 06:00")
    assert [row.after_pence for row in Revision.objects.all()] == [3000] * is_invoiced
    if is_invoiced:
        assert outcome(gsp, "south")[1] == "0.00"
        gsp.decide()
        gsp.tick()
    assert outcome(gsp, "south") == ("as-called", "30.00", "0.00", "0.00")
    assert audit_month(APRIL).differences == []


def test_a_seller_with_no_baseline_is_paid_from_its_posted_output(offered):
    offered.export("11:58", 2, north="10", south="10")
    offered.export("12:00", 15, **figures(offered.relieve(), "set_point_mw"))
    offered.settle("2026-05-01 06:00")
    assert outcome(offered, "west") == ("as-called", "20.00", "0.00", "0.00")
    assert offered.month("north")["charges"] == "25.00"
    assert audit_month(APRIL).differences == []
