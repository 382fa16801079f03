"""A week's needs, bids and readings, and what they should win and be paid. It uses no product code.

North has home batteries, whose baseline is zero. South has chargers, whose baseline is the operator's profile. Each has
one unit in each zone. Power is in kW and prices are in £/MWh.
"""

from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from itertools import count
from zoneinfo import ZoneInfo

from tests.rules import auction_reference
from tests.rules.reference import pence

LONDON, HALF_HOUR, ONE_DAY = ZoneInfo("Europe/London"), timedelta(minutes=30), timedelta(days=1)
DAYS = [date(2026, 3, 26) + ONE_DAY * number for number in range(7)]
"""The clocks go forward on the fourth, and the last is in April."""
ZONES, PROVIDERS = range(40), ("north", "south")
NIGHT, EVENING = ("00:00", "02:30"), ("17:00", "18:30")
HOMES, RATING, CEILING = 8, 7, 300


def instant(day, clock):
    return datetime.combine(day, time.fromisoformat(clock), LONDON).astimezone(UTC)


def half_hours(day, *spans):
    bounds = [(instant(day, start), instant(day, end)) for start, end in spans]
    return [start + HALF_HOUR * step for start, end in bounds for step in range((end - start) // HALF_HOUR)]


def profile(hour):
    """What a charger is taken to import. It changes at 02:00 and 18:00, so an hour's error would show."""
    return 5 if hour < 2 else 4 if hour < 18 else 3


def baseline(provider, start):
    return -profile(start.astimezone(LONDON).hour) if provider == "south" else 0


def spans_in(zone):
    return [NIGHT, EVENING] if zone % 10 == 3 else [EVENING]


def needs(zone, day):
    """From what one provider can meet to more than both can. Some zones have a lower ceiling of their own."""
    kw = 12 + (zone * 7 + day.day * 11) % 23 * (4 if zone % 4 == 3 else 1)
    ceiling = 150 if zone % 8 == 7 else CEILING
    return [{"start": start, "kw": kw, "ceiling": ceiling} for start in half_hours(day, *spans_in(zone))]


def standing_steps(zone):
    """All that the unit had at the start of the week."""
    return [(36, f"{90 + zone}.25"), (HOMES * RATING - 36, "180")]


def sheet_terms(zone, day, homes):
    """South undercuts North in some zones, matches its price in others, and is dearer in the rest."""
    price = f"{90 + zone + (-20, 0, 35, 60, 75)[(zone + day.day) % 5]}.25"
    limit = {"max_kwh": 20} if zone % 9 == 4 else {}
    return {"steps": [(2 * homes, price), (homes, "240.5")], "divisible": zone % 6 != 1, **limit}


def _within(steps, capacity):
    for kw, price in steps:
        if kw := min(kw, capacity):
            yield kw, price
        capacity -= kw


def events_won(zone, day, homes):
    """By provider: the start, end, kW and price of each. `homes` is how many each unit was due to have, at the gate."""
    wanted = needs(zone, day)
    terms = {
        "north": {"steps": list(_within(standing_steps(zone), homes["north"] * RATING)), "divisible": True},
        "south": sheet_terms(zone, day, homes["south"]),
    }
    bids = []
    for provider, own in terms.items():
        steps = [{"kw": kw, "price": price} for kw, price in own["steps"]]
        bids.append(own | {"id": provider, "offers": [{"start": need["start"], "steps": steps} for need in wanted]})
    cleared = auction_reference.clear({"pricing": "pay-as-bid", "needs": wanted, "bids": bids})
    return {provider: auction_reference.events(won) for provider, won in cleared["accepted"].items()}


def reading(provider, zone, day, place, start):
    """Of the home at this place in its unit, or None if it is silent. Some units fall short on some days."""
    turn = (zone + 3 * day.day) % 20
    is_last = start == half_hours(day, EVENING)[-1]
    if turn == 0 or (turn % 5 == 1 and place == 0 and is_last) or (turn == 2 and place == 1 and zone % 4 < 3):
        return None
    shortfall = Fraction(100 * place + 1_500, 1_000) if turn % 5 == 3 else 0
    return (RATING if provider == "north" else 0) - shortfall


def _event_pence(provider, event, readings):
    """`elexon-2026`: in full from 95%, and three points less for each point below. A silent home delivered nothing."""
    start, end, kw, price = event
    pounds, knee = 0, Fraction(95, 100)
    while start < end:
        delivery = sum(each - baseline(provider, start) for each in readings[start] if each is not None) / kw
        pounds += price * kw / 1_000 / 2 * (1 if delivery >= knee else max(0, knee - 3 * (knee - delivery)))
        start += HALF_HOUR
    return pence(pounds)


def award_pence(provider, events, readings):
    """`readings` has every home's, by half hour."""
    return sum(_event_pence(provider, event, readings) for event in events)


def outcome(provider, events, readings):
    """How many of an award's meters were silent, and how much of it is paid."""
    silent = {
        kw is None for start, end, *_ in events for at, own in readings.items() if start <= at < end for kw in own
    }
    paid, whole = (award_pence(provider, events, own) for own in (readings, dict.fromkeys(readings, (10**6,))))
    return (
        "some silent" if len(silent) == 2 else "all silent" if True in silent else "none silent",
        "in full" if paid == whole else "in part" if paid else "nothing",
    )


class Fleets:
    """Who is in each unit. A home is a number, which also gives its meter point."""

    def __init__(self):
        self.numbers = count(1)
        self.units = {(p, zone): [next(self.numbers) for _ in range(HOMES)] for p in PROVIDERS for zone in ZONES}

    def join(self, provider, zone, home=None):
        self.units[provider, zone].append(home := home or next(self.numbers))
        return home

    def leave(self, provider, zone):
        return self.units[provider, zone].pop(0)

    def sizes(self, zone):
        return {provider: len(self.units[provider, zone]) for provider in PROVIDERS}
