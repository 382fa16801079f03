"""North's share of April's curtailment payments is £25."""

import pytest

from flexledger.registry.events import ParametersSet
from flexledger.registry.models import ParameterChange
from tests.billing import OPERATOR
from tests.reading import words_of
from tests.settlement.test_vat import append, set_rate

pytestmark = pytest.mark.once


@pytest.mark.parametrize("number", ["", "HELLO"])
def test_a_sales_invoice_waits_for_the_operators_vat_number(offered, number):
    offered.run("12:00")
    offered.settle("2026-05-01 06:00")
    append(ParametersSet(changes={"vat_number": number}, reason="Unchecked"))
    offered.settle("2026-05-15 06:00")
    assert (offered.documents("north"), [each for each in offered.documents("south") if each[0] > "SI"]) == ([], [])
    assert "has not set a valid UK VAT number" in words_of(offered.staff.get("/admin/"))
    offered.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Mended")
    offered.settle("2026-05-16 06:00")
    assert offered.documents("north") == [("SI-000001", "25.00", "5.00")]


def test_a_changed_charge_bears_the_rate_of_its_own_month_on_a_later_months_invoice(gsp):
    gsp.load(standing_fee_pence="10").offer().run("12:00")
    gsp.settle("2026-05-01 06:00")
    set_rate(gsp, 25)
    gsp.settle("2026-05-15 06:00")
    gsp.load_readings("west", "12:00", "12:15", kw="4000")
    gsp.settle("2026-05-20 06:00")
    gsp.decide()
    gsp.settle("2026-06-01 06:00")
    append(ParametersSet(changes={"vat_number": ""}, reason="So that both months wait for one invoice"))
    gsp.settle("2026-06-15 06:00")
    gsp.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Mended")
    gsp.settle("2026-06-16 06:00")
    # April's £25 and £10 fee at 20%. Then May's fee at 25%, less £5 of April's share at 20%.
    assert [each[1:] for each in gsp.documents("north")] == [("35.00", "7.00"), ("5.00", "1.50")]
