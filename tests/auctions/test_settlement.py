from datetime import date, timedelta

from flexledger.core.calendar import Month
from flexledger.registry.models import ParameterChange
from flexledger.reports.audit import audit_month
from flexledger.settlement.invoices.printing import statement_pdf
from flexledger.settlement.models import Invoice, Statement
from tests import auctioning as a
from tests.billing import OPERATOR, words_in
from tests.gateway import london


def test_a_month_of_wins_is_paid_at_each_half_hours_price_and_is_one_line_of_the_invoice(gateway, traders):
    north, _ = traders
    gateway.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
    a.market()
    a.standing_bid(north, {"17:00-17:30": [(400, 100)], "17:30-18:00": [(300, "150.33")]})
    days = [a.DAY + timedelta(days=ahead) for ahead in range(3)]
    for day in days:
        a.need(1000, day=day)
    for day in days:
        a.gate(gateway, day)
    for day in days:
        gateway.beat(f"{day} 18:00")
        first, kw = london(f"{day} 17:00"), "0" if day == date(2026, 3, 5) else "400"
        starts = (first + timedelta(minutes=step) for step in range(60))
        north.ok("post", "readings/", [{"unit": north.unit, "start": at.isoformat(), "kw": kw} for at in starts])
        north.get("signals/")
    for when in ("2026-04-01 06:00", "2026-04-01 06:01", "2026-04-15 06:00", "2026-04-15 06:01"):
        gateway.beat(when)

    # A day delivered in full earns 0.2 MWh × £100 + 0.15 MWh × £150.33 = £20.00 + £22.55. The third earns nothing.
    statement = north.get("statements/2026-03/")
    assert [each["total"] for each in statement["awards"]] == ["42.55", "42.55", "0.00"]
    assert audit_month(Month(2026, 3)).findings == []
    [line] = Invoice.objects.get().document.lines
    description = "Utilisation won at auction: 6 events on 3 days, 3 Mar 2026 to 5 Mar 2026"
    assert (line.award, line.description) == (north.unit, description)
    assert (line.quantity, line.unit, line.price, line.net_pence) == ("0.7", "MWh", "121.57", 8_510)
    record = Statement.objects.get(superseded_by=None)
    assert "4 Mar 2026 1 0 £42.55 5 Mar 2026 1 0 £0.00" in words_in(statement_pdf(record))
    assert f"{north.unit} 3 0 0 £85.10" in gateway.staff.read(record)
