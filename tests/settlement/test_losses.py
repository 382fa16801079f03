import re

import pytest
from django.contrib.auth.models import Permission, User

from flexledger.settlement.models import AwardResult, Invoice
from tests import market
from tests.live import APRIL, award, iso, moment, window
from tests.reading import link_named, row_at, words_of

pytestmark = pytest.mark.once


@pytest.fixture
def invoice(billing):
    """Two events of 1 MW at £2 a minute. One lacks a minute's reading, and the other delivers nothing for five."""
    billing.load(award("north-a", price="120", scheme="ena-2024"))
    billing.dispatch("1", "16:00", "16:30")
    billing.dispatch("1", "17:00", "17:30")
    billing.meter("north-a", "16:00", "16:29")
    for start, end, kw in [("00", "10", "0"), ("10", "12", "-1000"), ("12", "13", "-1100"), ("13", "15", "-1000")]:
        billing.meter("north-a", f"17:{start}", f"17:{end}", kw)
    billing.meter("north-a", "17:15", "17:30")
    billing.tick("2026-05-01 06:00")
    billing.tick("2026-05-15 06:00")
    return billing.staff.get(billing.staff.url(Invoice.objects.get(), "change"))


def test_an_invoice_leads_with_what_was_lost_and_one_click_reaches_the_worst_minute(billing, invoice):
    # The events performed at 29/30 and 25/30, a mean of 90%, so £80 of availability lost £8.
    text = words_of(invoice)
    assert "Lost against full delivery £20.00 Before VAT, in 3 lines" in text
    assert re.findall(r"£([\d.]+) £([\d.]+) £([\d.]+) Worst", text) == [
        ("60.00", "50.00", "10.00"),
        ("80.00", "72.00", "8.00"),
        ("60.00", "58.00", "2.00"),
    ]
    address, anchor = link_named(invoice, "Worst minute").split("#")
    working = billing.staff.get(address)
    worst = row_at(working, anchor)
    assert (worst[0], worst[2], worst[-1]) == ("7 Apr 2026 17:12 BST", "-1.1", "£2.00")
    assert "7 Apr 2026 17:10 BST Short delivery 5 £10.00" in words_of(working)
    assert row_at(working, link_named(working, "7 Apr 2026 17:10 BST").split("#")[1])[-1] == "£2.00"
    assert row_at(working, "row-10")[-1] == ""

    # The longest way: the award, its availability, and then an event that cut it.
    page = invoice
    for name in ("north-a", "Availability, 1 Apr 2026 to 30 Apr 2026", "Utilisation, 7 Apr 2026 16:00 to 16:30"):
        page = billing.staff.get(link_named(page, name))
    assert "7 Apr 2026 16:29 BST No reading 1 £2.00" in words_of(page)
    assert row_at(page, "worst")[0] == "7 Apr 2026 16:29 BST"


def test_the_losses_are_kept_from_someone_who_may_not_see_the_working(invoice, client):
    client.force_login(clerk := User.objects.create_user("clerk", is_staff=True))
    clerk.user_permissions.set(Permission.objects.filter(codename="view_invoice"))
    text = words_of(client.get(invoice.request["PATH_INFO"]))
    assert ("Outstanding £216.00" in text, "Lost" in text) == (True, False)


HALF_OF_AN_HOUR = {
    # What is lost of £100 when 1 MW at £100/MWh is delivered for the first half of an hour, and the worst row.
    "ena-2024": ("50.00", "17:30"),
    "elexon-2026": ("50.00", "17:30"),
    "flexible-power": ("50.00", "17:30"),
    "flexible-power-restore": ("50.00", "17:30"),
    "nie-flex": ("50.00", "17:30"),
    "peak-reduction": ("100.00", "17:30"),
}


def test_every_scheme_shows_its_loss_and_the_row_that_bore_it(billing):
    event = {"start": iso("17:00"), "end": iso("18:00"), "dispatched_mw": "1", "price": "100"}
    baseline = [{"start": iso("16:00"), "minutes": 240, "mw": ["-1"]}]
    billing.load(award("south-a"))
    document = {
        "units": [market.unit(f"north-{name}", "north", minutes=1, baseline=baseline) for name in HALF_OF_AN_HOUR],
        "awards": [
            {"ref": name, "units": [f"north-{name}"], "scheme": name, "events": [event]} for name in HALF_OF_AN_HOUR
        ],
    }
    market.load(document, now=moment("15:00"))
    billing.at("19:00")
    for name in HALF_OF_AN_HOUR:
        billing.load_readings(f"north-{name}", "17:00", "17:30")
        billing.load_readings(f"north-{name}", "17:30", "18:00", "-1000")
    billing.at("2026-05-09 09:00")
    market.close(APRIL, now=moment("2026-05-09 09:00"))
    for name, (lost, minute) in HALF_OF_AN_HOUR.items():
        page = billing.staff.get(billing.staff.url(AwardResult.objects.get(award__ref=name), "change"))
        assert f"Lost against full delivery £{lost}" in words_of(page), name
        assert minute in row_at(billing.staff.get(link_named(page, "Worst minute")), "worst")[0], name


@pytest.mark.parametrize("product", ["dynamic", "nie-secure"])
@pytest.mark.alike
def test_a_notice_is_a_loss_of_availability_in_the_window_that_it_touched(billing, product):
    windows = [window("16:00", "17:00"), window("18:00", "20:00")]
    notices = [{"start": iso("18:30"), "end": iso("19:00")}]
    billing.load(award("north-a", product=product, windows=windows, unavailable=notices))
    billing.result("north-a")
    page = billing.staff.get(billing.staff.url(AwardResult.objects.get(), "change"))
    assert "Unavailable for 30 minutes £30.00 £25.00 £5.00" in words_of(page)
    row = row_at(billing.staff.get(link_named(page, "Worst window")), "worst")
    assert row[-1] == "£5.00"
