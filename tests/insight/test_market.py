import csv
import io
import random
from collections import Counter, defaultdict
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from html import unescape
from re import findall

import pytest
from django.utils import timezone
from django.utils.text import slugify

from flexledger.insight.operations.summarising import summarise
from flexledger.insight.periods import DateRange
from flexledger.insight.tables import TABLES
from flexledger.portal.book.dispatch_file import read_dispatches
from flexledger.portal.book.dispatches import import_dispatches
from flexledger.trades.models import Opportunity
from tests import auctioning, live, market, shared
from tests.gateway import Staff, opportunity
from tests.insight.asking import assert_reconciled, caught_up, figures

VOLUMES = ("needed_mwh", "offered_mwh", "bought_mwh", "met_percent")


def test_a_trade_and_an_auction_show_nothing_until_they_are_over_and_then_need_and_prices(gateway, traders):
    (north, south), operator = traders, live.operator_of(gateway.staff)
    gateway.offer(opportunity("T", pricing="pay-as-bid"), opportunity("EMPTY", zone="SEC", product="secure"))
    gateway.beat()
    north.bid("T", north.unit, capacity_kw="1000", availability_price="10", utilisation_price="100")
    south.bid("T", south.unit, capacity_kw="1000", availability_price="20", utilisation_price="300")
    auctioning.market()
    auctioning.need(1000, day=(day := date(2026, 3, 3)))
    gateway.beat("2026-03-02 10:30")
    auctioning.bid(north, {"17:00-18:00": [(400, 100), (200, 160)]}, day=day)
    caught_up()
    for table in TABLES:
        assert operator.get(f"operator/insight/{table}/?first_day=2026-01-01&last_day=2026-12-31")["rows"] == []

    auctioning.gate(gateway, day)
    gateway.beat("2026-03-02 17:00")
    gateway.confirm("T")
    caught_up()
    assert figures(operator, "need/?year=2025", *VOLUMES)["2026-03"] == "1.000 0.600 0.600 60.0"
    assert figures(operator, "prices/?year=2025", "offered_price", "awarded_price")["total"] == "120.00 120.00"
    assert figures(operator, "spend/?year=2025", "committed")["total"] == "72.00"
    assert figures(operator, "competition/?year=2025", "concern")["DYN"] == "Thin, one provider"
    # 22 weekdays of 2 hours.
    assert figures(operator, "need/?year=2026&zone=DYN", *VOLUMES)["total"] == "44.000 88.000 44.000 100.0"
    prices = figures(operator, "prices/?year=2026", "availability_price", "offered_price", "awarded_price")
    assert prices["2026-04"] == "10.00 200.00 100.00"
    concerns = figures(operator, "competition/?year=2026", "providers", "concern")
    assert list(concerns.items())[:2] == [("SEC", "0 No offers"), ("DYN", "2 ")]
    assert figures(operator, "spend/?year=2026", "committed", "expected")["total"] == "440.00 0.00"
    assert "Reliability" in gateway.staff.read(Opportunity.objects.get(ref="T"))


@pytest.mark.once
def test_a_market_in_which_everything_has_happened_reconciles_and_each_row_leads_to_its_records(
    gateway, after_everything
):
    assert_reconciled(after_everything[0].operator)

    def links(url):
        page = gateway.staff.get(url)
        assert page.status_code == 200, url
        return [unescape(each) for each in findall(r'<td[^>]*><a class="fl-link" href="([^"]+)"', page.text)]

    for table in TABLES:
        *_, closer, records = links(f"/admin/insight/{table}/?by=product")
        assert links(closer)
        assert gateway.staff.get(links(records)[0]).status_code == 200


def test_any_run_of_days_is_cut_into_pieces_that_cover_each_day_once():
    luck = random.Random(1)
    for _ in range(200):
        first = date(2025, luck.randint(1, 12), luck.choice([1, 1, 2, 28]))
        days = [first + timedelta(days=n) for n in range(luck.choice([1, 30, 31, 365, 366, 800]))]
        pieces = DateRange(first, days[-1]).pieces()
        assert [a + timedelta(days=n) for _, a, b in pieces for n in range((b - a).days + 1)] == days
    assert [length for length, *_ in DateRange(date(2025, 2, 9), date(2026, 5, 3)).pieces()] == (
        ["day", "month", "year", "month", "day"]
    )


@pytest.mark.once
def test_uk_power_networks_history_gives_the_totals_of_its_file(db):
    path = shared.data("ukpn/flexibility_dispatches_2025-01_03_10.csv")
    rows, _ = read_dispatches(io.BytesIO(path.read_bytes()), now=timezone.now())
    import_dispatches(rows=rows, baseline="zero", minutes=30, by=market.BY, now=timezone.now())
    summarise(now=timezone.now())
    published, staff = list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig")))), Staff()

    def rounded(number, places):
        return Decimal(number).quantize(Decimal(10) ** -places, ROUND_HALF_UP)

    def of(row):
        """Its own columns of MWh are rounded, so they are worked out again."""
        held, used = (
            Decimal(row[f"{each}_mw_req"]) * Decimal(row["hours_requested"]) for each in ("availability", "utilisation")
        )
        worth = held * Decimal(row["availability_price"]), used * Decimal(row["utilisation_price"])
        return {
            "bought_mwh": held,
            "dispatched_mwh": used,
            "events": bool(used),
            "committed": sum(rounded(each, 2) for each in worth),
        }

    keys = {
        "zone": lambda row: row["zone"],
        "provider": lambda row: row["company_name"],
        "product": lambda row: slugify(row["product"]),
        "month": lambda row: row["start_time_local"][:7],
    }
    tables = {"need": {"bought_mwh": 3, "dispatched_mwh": 3, "events": 0}, "spend": {"committed": 2}}
    for first, last in (("2025-01-01", "2025-12-31"), ("2025-01-14", "2025-03-06")):
        within, period = (
            [row for row in published if first <= row["start_time_local"][:10] <= last],
            f"first_day={first}&last_day={last}",
        )
        for by, key in keys.items():
            sums = defaultdict(Counter)
            for row in within:
                sums[key(row)].update(of(row))
            for table, columns in tables.items():
                sheet = staff.get(f"/admin/insight/{table}/table.csv?by={by}&{period}").content.decode("utf-8-sig")
                found = {
                    row[by]: [Decimal(row[name]) for name in columns] for row in csv.DictReader(io.StringIO(sheet))
                }
                expected = {
                    ref: [rounded(own[name], places) for name, places in columns.items()] for ref, own in sums.items()
                }
                assert found == {ref: values for ref, values in expected.items() if any(values)}, (table, by)
        total = {name: sum(of(row)[name] for row in within) for name in ("committed", "dispatched_mwh")}
        assert f"<strong>£{total['committed']:,}</strong>" in staff.get(f"/admin/insight/spend/?{period}").text
        assert (
            f"<strong>{rounded(total['dispatched_mwh'], 3):,}</strong>"
            in staff.get(f"/admin/insight/need/?{period}").text
        )

    sheet = staff.get("/admin/insight/competition/table.csv?first_day=2025-01-01&last_day=2025-12-31").content
    counts = {row["zone"]: int(row["providers"]) for row in csv.DictReader(io.StringIO(sheet.decode("utf-8-sig")))}
    assert counts == Counter(zone for zone, _ in {(row["zone"], row["company_name"]) for row in published})
    has_rivals = [count > 1 for count in counts.values()]
    assert has_rivals == sorted(has_rivals)
    assert set(has_rivals) == {False, True}
