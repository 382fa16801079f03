"""A month behind an export constraint, from offers to invoices."""

import pytest

from flexledger.reports.audit import audit_month
from flexledger.settlement.invoices.export import export
from tests.billing import rebuilt_alike, words_in
from tests.curtailment.constraint import Constrained, figures
from tests.live import APRIL, moment

pytestmark = pytest.mark.once("postgresql")


def rows(month):
    names = ("outcome", "payment", "share", "raised_export", "penalty", "fee")
    return [tuple(period[name] for name in names) for period in month["periods"]]


def play(gsp):
    gsp.load(penalty_price_e4="40", standing_fee_pence="5", trade_fee_pence="1").offer()
    first = gsp.run("12:00")
    assert figures(first, "set_point_mw", "price") == {"north": ("10", "0"), "south": ("8", "60"), "west": ("2", "20")}
    gsp.run("2026-04-14 13:00", west="1")
    gsp.run("2026-04-21 14:00", west="4")
    gsp.run("2026-04-30 15:00", north="12")
    gsp.settle("2026-05-01 06:00")


def test_a_month_from_offers_to_invoices(db, time_machine):
    play(gsp := Constrained(time_machine))

    # West's short half MWh saves the buyers £10, and costs it £20. North's extra half MWh is worth £30 at £60.
    assert rows(gsp.month("west")) == [
        ("as-called", "20.00", "0.00", "0.00", "0.00", "1.00"),
        ("over-delivered", "20.00", "0.00", "0.00", "0.00", "1.00"),
        ("under-delivered", "10.00", "0.00", "0.00", "20.00", "1.00"),
        ("as-called", "20.00", "0.00", "0.00", "0.00", "1.00"),
    ]
    assert rows(gsp.month("north")) == [
        ("as-called", "0.00", "25.00", "0.00", "0.00", "1.00"),
        ("as-called", "0.00", "25.00", "0.00", "0.00", "1.00"),
        ("as-called", "0.00", "20.00", "0.00", "0.00", "1.00"),
        ("raised-export", "0.00", "10.00", "30.00", "0.00", "1.00"),
    ]
    south = gsp.month("south")
    assert (south["offers_accepted"], south["bids_accepted"], south["payments"]) == (4, 4, "120.00")
    assert south["charges_by_kind"] == {"share": "80.00", "fee": "4.00", "standing_fee": "5.00"}

    query = gsp.query("Why £30?")
    gsp.settle("2026-05-15 06:00")
    assert gsp.documents("north") == []
    assert gsp.documents("south") == [("SB-000001", "120.00", "0.00"), ("SI-000001", "89.00", "17.80")]
    assert gsp.documents("west") == [("SB-000002", "70.00", "0.00"), ("SI-000002", "29.00", "5.80")]
    gsp.north.ok("delete", f"queries/{query}/")
    gsp.settle("2026-06-15 06:00")
    assert gsp.documents("north")[0] == ("SI-000003", "119.00", "23.80")

    found = export(moment("2026-05-15 06:00").date(), moment("2026-05-15 06:00").date())
    assert found.control_totals == (
        "2 documents: net £190.00, VAT £0.00, gross £190.00; 2 sales documents: net £118.00, VAT £23.60, gross £141.60"
    )
    sale = dict(zip(found.header, found.rows[-1], strict=True))
    assert (sale["provider_name"], sale["charges"], sale["mode"]) == ("West Ltd", "29.00", "sales")

    number = gsp.north.get("invoices/")["results"][0]["id"]
    content = gsp.pdf(number)
    for expected in (
        "VAT invoice",
        "Cost of raised export, April 2026",
        "North Ltd pays Example Networks plc",
        "£142.80",
    ):
        assert expected in words_in(content)
    assert "SELF-BILLING" not in words_in(content)
    assert audit_month(APRIL).differences == []
    assert rebuilt_alike()
    assert gsp.pdf(number) == content
