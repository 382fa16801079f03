from datetime import date
from fractions import Fraction

import pytest

from flexledger.core.calendar import Month
from flexledger.core.series import Run, Series
from flexledger.rules import auctions, schemes
from flexledger.rules.bid_earnings import auction_earnings, trade_earnings, windows_of
from flexledger.rules.payments.case import Case, Terms, UnitPower, Utilisation
from flexledger.rules.payments.settling import settle
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import DAYS, MONTHS, DeliveryPeriod, occurrences

WATTS, AVAILABILITY, UTILISATION = 333_000, 123_457, 1_503_333


def earnings(product, first=date(2026, 3, 25), last=date(2026, 4, 30)):
    """From 16:00 to 17:30 every day, sold as two periods that meet."""
    periods = [DeliveryPeriod("W", MONTHS, DAYS, start, end, 0, 1, 1) for start, end in ((960, 990), (990, 1_050))]
    accepted = ((spans, WATTS) for spans in occurrences(periods, first, last).values())
    windows = windows_of(accepted, AVAILABILITY if product.pays_availability else 0)
    parameters = {**schemes.named(product.scheme).defaults(), **product.parameters}
    terms = {"scheme": product.scheme, "parameters": parameters, "is_scheduled": product.is_scheduled}
    found = trade_earnings(windows, **terms, utilisation_price_e4=UTILISATION, expected_utilisation=Fraction(1, 10))
    return windows, parameters, found


def paid(product, parameters, windows, events):
    """Settled from readings, month by month."""
    baseline = Series(Run.of(u.start, u.end - u.start, [-500_000]) for u in events)
    metered = Series(Run.of(u.start, u.end - u.start, [WATTS - 500_000]) for u in events)
    terms, units = Terms(product.scheme, parameters, windows, (), events), [UnitPower("U", baseline, metered)]
    return [settle(Case(Month(2026, number), terms, units)) for number in range(2, 7)]


@pytest.mark.parametrize("product", PRODUCTS.values(), ids=PRODUCTS)
def test_a_response_earns_what_settlement_pays_for_full_delivery(product):
    windows, parameters, found = earnings(product)
    events = [Utilisation(w.start, w.end, WATTS, UTILISATION) for w in windows if product.is_scheduled]
    assert found.total_pence == sum(month.total_pence for month in paid(product, parameters, windows, events))
    hour = [Utilisation(windows[0].start, windows[0].start + 60, WATTS, UTILISATION)]
    assert found.hour_called_pence == sum(month.utilisation_pence for month in paid(product, parameters, [], hour))


def test_each_event_and_each_months_availability_is_rounded_by_itself():
    # 0.333 MW × 1.5 h is 0.4995 MWh a day. At £150.3333 that is £75.09 for each of 37 days, and not £2,778.38 in all.
    # At £12.3457, March's 7 days are £43.17 and April's 30 are £185.00.
    _, _, secure = earnings(PRODUCTS["secure"])
    assert (secure.scheduled_pence, secure.availability_pence) == (37 * 7_509, 4_317 + 18_500)
    _, _, dynamic = earnings(PRODUCTS["dynamic"])
    assert (dynamic.total_pence, dynamic.expected_calls_pence, dynamic.hour_called_pence) == (22_817, 27_784, 5_006)


def test_an_auctions_bid_earns_only_what_is_needed_within_its_ceiling_and_its_energy():
    steps = [auctions.Step(100_000, 1_000_100), auctions.Step(50_000, 6_000_000)]
    bid = auctions.Bid(id="b", offers=dict.fromkeys((0, 30, 60, 90, 120), steps), max_wh=125_000)
    needs = [auctions.Need(start=start, power_w=500_000, ceiling_e4=5_000_000) for start in (0, 60, 120)]
    found = auction_earnings(auctions.Auction(needs=needs, bids=[bid]))["b"]
    # At £100.01: 50 kWh twice, each £5.00, and then the last 25 kWh, £2.50.
    assert (found.total_pence, found.watt_minutes) == (1_250, 125_000 * 60)
    unsold_kwh = {reason: energy // 60_000 for reason, energy in found.unsold_watt_minutes.items()}
    assert unsold_kwh == {"above-ceiling": 75, "no-need": 150, "energy-limit": 25}
