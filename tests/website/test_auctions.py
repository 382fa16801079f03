"""Bidding in a day-ahead auction, by grid and by sheet."""

import csv
import io
from dataclasses import replace
from datetime import date, timedelta

import pytest
from django.utils import timezone

from flexledger.auctions.models import Bid, StandingBid
from flexledger.auctions.queries.bidding import closing_soon
from flexledger.background import kinds
from flexledger.registry.provider_roles import Role
from flexledger.website.bidding import sheets
from tests import auctioning as a
from tests.gateway import london, upload
from tests.website.forms import press, words
from tests.website.signing_in import client_for

DAY = f"/provider/auctions/DA/{a.DAY}/"


@pytest.fixture
def trader(gateway, traders):
    a.market()
    a.need(500, "17:00", "18:30")
    gateway.at("2026-03-02 10:00")
    return client_for(traders[0].record.id, Role.TRADING)


def filled(answer, fill):
    rows = list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(row | fill(row) for row in rows)
    return upload(text.getvalue())


def test_a_grid_is_filled_checked_and_paid_what_its_summary_said(gateway, traders, trader):
    north, _ = traders
    assert "17:00–18:30 500 kW £500.00/MWh Make a bid" in words(trader.get(DAY))
    form = trader.get(f"{DAY}zones/DYN/bid/")
    assert form.text.count('name="kw_') == 3
    wrong = press(form, "Fill the rows", fill_kw="lots", fill_price="100.01")
    assert "'lots' is not a" in words(wrong)
    assert wrong.text.count('value="100.01"') == 1
    form = press(press(wrong, "Fill the rows", fill_kw="333"), "Add a price step")
    assert form.text.count('value="333"') == 3
    wrong = press(form, "Continue", kw_35_2="300")
    assert "17:00–17:30, step 2, £/MWh: Enter a price for these kW" in words(wrong)
    wrong = press(wrong, "Continue", price_35_2="90")
    assert "17:00–17:30, step 1, kW: Prices must rise" in words(wrong)
    summary = press(wrong, "Continue", price_35_2="200", name="main")
    # 17:00 buys 333 kW at £100.01 and 167 kW at £200, a mean of £133.4067 for 0.25 MWh: £33.35. Then £33.30.
    assert "For the day £66.65 Energy sold 583 kWh of 649.5 kWh offered" in words(summary)
    assert not Bid.objects.exists()
    assert "For the day £66.65" in words(press(summary, "Send this bid"))

    late = press(trader.get(f"{DAY}bids/main/change/"), "Continue", fill_kw="111")
    a.gate(gateway)
    late = press(late, "Send this bid")
    assert "closed at 2 Mar 2026 12:00 GMT. This came too late" in words(late)
    assert late.text.count('value="111"') == 3
    result = words(trader.get(f"{DAY}bids/main/"))
    assert "Worth £66.65" in result
    assert "17:00–17:30 500 kW accepted, at £133.4067/MWh 133 kW not accepted. More was offered" in result

    gateway.beat(f"{a.DAY} 18:30")
    starts = (london(f"{a.DAY} 17:00") + timedelta(minutes=step) for step in range(90))
    north.ok("post", "readings/", [{"unit": north.unit, "start": at.isoformat(), "kw": "500"} for at in starts])
    gateway.beat("2026-04-01 06:00")
    gateway.beat("2026-04-01 06:01")
    assert north.get("statements/2026-03/")["total"] == "66.65"
    statement = client_for(north.record.id, Role.FINANCE).get("/provider/statements/2026-03/")
    assert "Auction wins by day Day Awards Held Minutes with no reading Total 3 Mar 2026 1 0 0 £66.65" in words(
        statement
    )


@pytest.mark.parametrize(
    ("day", "periods", "label"),
    [(date(2026, 3, 29), 46, "00:30 GMT–02:00 BST"), (date(2026, 10, 25), 50, "01:30 BST–01:00 GMT")],
)
def test_a_day_on_which_the_clocks_change_has_a_row_for_each_half_hour(gateway, traders, trader, day, periods, label):
    gateway.at(f"{day - timedelta(days=1)} 10:00")
    traders[0].send_readings(traders[0].unit)
    a.need(500, "00:00", "03:00", day=day)
    page = f"/provider/auctions/DA/{day}/"
    form = press(trader.get(f"{page}zones/DYN/bid/"), "Show every half hour")
    assert form.text.count('name="kw_') == periods
    assert label in words(form)
    press(press(form, "Continue", fill_kw="10", fill_price="50"), "Send this bid")
    assert len((bid := Bid.objects.get()).terms.offers) == periods
    unchanged = upload(trader.get(f"{page}sheet.xlsx").content, "bids.xlsx")
    assert "You have sent 1 bid" in words(
        press(press(trader.get(f"{page}sheet/"), "Continue", file=unchanged), "Send these bids")
    )
    assert Bid.objects.get().position == bid.position


def test_a_days_sheet_is_downloaded_mended_previewed_and_won(gateway, traders, trader):
    north, _ = traders
    second, unused = gateway.unit(north, "second"), gateway.unit(north, "unused")
    template = trader.get(f"{DAY}sheet.csv")
    assert f"{unused},unused,DYN,2026-03-03,36,17:30,500,500,,,,,,," in template.text

    def offers(kw):
        return filled(template, lambda row: {"kW 1": kw[row["Units"]], "Price 1": "80"} if row["Units"] in kw else {})

    wrong = press(trader.get(f"{DAY}sheet/"), "Continue", file=offers({north.unit: "100", second: "much"}))
    assert "5, kw: 'much' is not a" in words(wrong)
    wrong = press(wrong, "Continue", file=offers({north.unit: "100", second: "1200"}))
    assert "5: offers 1200 kW for 3 Mar 2026 17:00 GMT, and its units have 1000 kW" in words(wrong)
    preview = press(wrong, "Continue", file=offers({north.unit: "100", second: "200"}))
    assert "The sheet has 2 bids" in words(preview)
    assert "For the day £36.00" in words(preview)
    assert not Bid.objects.exists()
    assert "You have sent 2 bids" in words(press(preview, "Send these bids"))
    press(trader.get(f"{DAY}bids/{second}/withdraw/"), "Withdraw it")
    a.gate(gateway)
    assert [(bid.ref, bid.state) for bid in Bid.objects.order_by("id")] == [(north.unit, "won"), (second, "withdrawn")]
    assert "150 kWh 150 kWh £12.00" in words(trader.get(DAY))


def test_a_large_sheet_counts_from_when_it_was_sent_and_cannot_be_overtaken(gateway, traders, trader, monkeypatch):
    sheet = upload(f"units,start,kw,price\n{traders[0].unit},17:00,100,80\n")
    preview = press(trader.get(f"{DAY}sheet/"), "Continue", file=sheet)
    monkeypatch.setattr(sheets.DaySheet, "work", replace(kinds.AUCTION_SHEET, most=0))
    assert "being done in the background" in words(waiting := press(preview, "Send these bids"))
    assert "is still being stored" in words(press(trader.get(f"{DAY}withdraw/"), "Withdraw them"))
    assert traders[0].call("delete", f"markets/DA/days/{a.DAY}/bids/").status_code == 409
    gateway.beat("2026-03-02 12:01")
    gateway.beat()
    assert "You have sent 1 bid" in words(trader.get(waiting.wsgi_request.path))
    assert Bid.objects.get().state == "won"


def test_a_standing_bid_wins_except_on_a_day_that_it_is_left_out_of(gateway, traders, trader):
    north, standing, later = traders[0], "/provider/auctions/DA/standing/", a.DAY + timedelta(days=1)
    a.need(500, day=later)
    answers = {
        "fill_from": 35,
        "fill_to": 36,
        "fill_kw": "200",
        "fill_price": "90",
        "days": ["tue", "wed"],
        "name": "usual",
    }
    summary = press(trader.get(f"{standing}zones/DYN/bid/"), "Continue", **answers)
    assert "Days Tue, Wed" in words(summary)
    assert "For the day £18.00" in words(summary)
    press(summary, "Send this bid")
    dearer = filled(trader.get(f"{standing}sheet.csv"), lambda row: {"Price 1": "95"})
    press(press(trader.get(f"{standing}sheet/"), "Continue", file=dearer), "Send these bids")
    assert [(each.day, each.bids) for each in closing_soon(provider_id=north.record.id, now=timezone.now())] == [
        (a.DAY, 1)
    ]
    assert "Leave out of this day" in words(trader.get(DAY))
    press(trader.get(f"{DAY}bids/usual/withdraw/"), "Withdraw it")
    a.gate(gateway)
    a.gate(gateway, later)
    assert (a.bid_of(north, "usual").state, a.bid_of(north, "usual", later).award.utilisation_price_e4) == (
        "withdrawn",
        950_000,
    )
    press(trader.get(f"{standing}bids/usual/withdraw/"), "Withdraw")
    assert not StandingBid.objects.filter(ended_at=None).exists()
