import re

import pytest

from tests.gateway import opportunity
from tests.reading import words_of


def bars(page, role):
    """The height of each, with its title. The legend's samples have none."""
    found = re.findall(rf'class="fl-as-{role}" points="\S+,(\S+) \S+ \S+,(\S+) \S+"><title>(.*?)<', page.text)
    return [(float(bottom) - float(top), title) for top, bottom, title in found]


def test_the_chart_shows_only_the_requirement_until_the_close_and_then_what_was_offered_and_accepted(gateway, traders):
    north, south = traders
    periods = [
        {"start": "08:00", "end": "09:00", "target_mw": "1"},
        {"start": "16:00", "end": "18:00", "target_mw": "2"},
    ]
    trade = gateway.offer(opportunity(windows=[{"days": "mon-fri", "periods": periods}]))

    def look():
        page = gateway.staff.get(gateway.staff.url(trade, "change"))
        return page, re.search("<svg class=.fl-chart.*?</svg>", page.text)[0], words_of(page)

    look()  # This one has the message that the trade was loaded.
    _, *before = look()
    north.bid("T", north.unit)
    south.bid("T", south.unit, capacity_kw="500", availability_price="20")
    _, *sealed = look()
    assert sealed == before
    assert "Sealed until 2 Mar 2026 17:00 GMT" in sealed[1]

    gateway.beat(trade.closes_at)
    page, _, text = look()
    (whole, first), (_, second), (half, third) = bars(page, "main")
    assert first == second == "North Ltd: main, at £200.00/MWh: 1 MW accepted"
    assert (third, half) == ("South Ltd: main, at £200.00/MWh: 0.5 MW accepted", pytest.approx(whole / 2, abs=0.2))
    assert [title for _, title in bars(page, "muted")] == ["South Ltd: main, at £200.00/MWh: 0.5 MW not accepted"]
    # Hours; the minimum, target and maximum; then offered, accepted and short.
    assert "Mon–Fri 08:00–09:00 22 0 1 1 1.5 1 W1@16:00 All Mon–Fri 16:00–18:00 44 0 2 2 1.5 1.5 0.5" in text
    assert "Target met 80% Short in 1 period" in text  # 88 of 110 MWh.
