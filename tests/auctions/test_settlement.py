from datetime import date, timedelta

import pytest
from django.utils import timezone

from flexledger.core.calendar import Month, Span
from flexledger.core.errors import RuleBroken
from flexledger.dispatch.operations.schedule import stand_down_schedule
from flexledger.dispatch.operations.telephone import TelephoneCall, record_telephone_instruction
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
    wins = {"group": north.unit, "awards": 3, "held_awards": 0, "missing_minutes": 0, "total": "85.10"}
    assert statement["auction_wins"] == [wins]
    audit = audit_month(Month(2026, 3))
    assert (audit.differences, audit.total_pence) == ([], 8_510)
    [line] = Invoice.objects.get().document.lines
    description = "Utilisation won at auction: 6 events on 3 days, 3 Mar 2026 to 5 Mar 2026"
    assert (line.award, line.description) == (north.unit, description)
    assert (line.quantity, line.unit, line.price, line.net_pence) == ("0.7", "MWh", "121.57", 8_510)
    record = Statement.objects.get(superseded_by=None)
    assert "4 Mar 2026 1 0 £42.55 5 Mar 2026 1 0 £0.00" in words_in(statement_pdf(record))
    assert f"{north.unit} 3 0 0 £85.10" in gateway.staff.read(record)


def test_a_win_that_is_stood_down_and_then_telephoned_keeps_its_half_hours_price(gateway, traders):
    a.market()
    a.need(1000)
    a.bid(traders[0], {"17:00-17:30": [(400, 100)], "17:30-18:00": [(400, 300)]})
    a.gate(gateway)
    award, end = a.bid_of(traders[0]).award, a.minute("18:00")
    stand_down_schedule(award=award, period=Span(a.minute("17:00"), end), reason="Not needed", **a.stamp())

    def telephone(start):
        call = TelephoneCall(start=a.minute(start), end=end, watts=400_000, given_at=timezone.now(), reason="Needed")
        return record_telephone_instruction(award=award, call=call, **a.stamp())

    with pytest.raises(RuleBroken, match="different prices"):
        telephone("17:00")
    assert telephone("17:30").price_e4 == 3_000_000
