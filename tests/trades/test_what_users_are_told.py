from flexledger.trades.models import Award
from tests.gateway import opportunity


def test_a_trade_shows_its_price_in_pence_warns_when_outdated_and_names_weeks_by_mondays(gateway, traders):
    (north, south), staff = traders, gateway.staff
    trade = gateway.offer(opportunity())
    north.bid("T", north.unit, availability_price="12.5")
    south.bid("T", south.unit, availability_price="20")
    gateway.beat(trade.closes_at)
    assert "Out of date" not in staff.read(trade)

    staff.do(south.record, "suspend", reason="Review")
    assert "Out of date" in staff.read(trade)
    assert "have changed since the proposal was made" in staff.get(staff.url(trade, "confirm")).text

    staff.do(trade, "clear_again", reason="South is suspended")
    page = staff.read(trade)
    assert "Out of date" not in page
    assert "Clearing price £32.50, set by" in page  # 12.5 + 0.1 × 200

    staff.do(trade, "confirm")
    link = "/admin/settlement/amendment/end_award/?award=T-1"
    assert f'href="{link}">End an award' in staff.get(staff.url(Award.objects.get(), "change")).text
    assert staff.get(link).context["form"]["award"].value() == "T-1"

    for method, part in (("get", ""), ("put", "declaration/"), ("put", "price/")):
        answer = north.call(method, f"awards/T-1/weeks/2026-04-14/{part}")
        assert answer.status_code == 404
        assert answer.json()["detail"] == "a week is named by its Monday, so ask for 2026-04-13 in place of 2026-04-14"
