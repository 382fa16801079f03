"""The fast path against the plain reference, from 1 W to 2,000 MW, with gaps, mixed resolutions and clock changes."""

from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.rules.formats import display
from flexledger.rules.formats.case import read_case, write_case
from flexledger.rules.payments.settling import settle, settle_many, working
from tests.rules import reference
from tests.rules.documents import instant

SCHEMES = ["ena-2024", "elexon-2026", "flexible-power", "flexible-power-restore", "nie-flex", "peak-reduction"]

# A few hours before each clock change, and before month ends in summer and in winter time.
OPENINGS = [
    ("2025-03", "2025-03-29T23:30:00Z"),
    ("2025-10", "2025-10-25T23:30:00Z"),
    ("2025-03", "2025-03-31T21:00:00Z"),
    ("2025-04", "2025-03-31T21:00:00Z"),
    ("2025-10", "2025-10-31T22:00:00Z"),
    ("2025-11", "2025-10-31T22:00:00Z"),
]
SPAN = 360


def text(scaled, places):
    return f"{Decimal(scaled).scaleb(-places):f}"


sizes = st.one_of(
    st.sampled_from([1, 2, 3, 20, 277_000_000, 1_000_000_000, 2_000_000_000]),
    st.integers(0, 9).flatmap(lambda power: st.integers(10**power, min(10 ** (power + 1), 2 * 10**9))),
)
prices = st.integers(0, 50_000_000).map(lambda price: text(price, 4))


def decimals(most):
    return st.sampled_from([0, 1, 2, 4, 12]).flatmap(lambda p: st.integers(0, most * 10**p).map(lambda n: text(n, p)))


TAPER = {"grace_factor": decimals(1), "multiplier": decimals(5)}
AVAILABILITY = {
    "availability_minutes": st.sampled_from([1, 15, 30, 60]),
    "availability_price_per": st.sampled_from(["mw", "site"]),
}
TURN = {
    **TAPER,
    **AVAILABILITY,
    "payable_over_delivery": decimals(1),
    "availability_grace_factor": decimals(1),
    "apply_performance_factor": st.booleans(),
}
PARAMETERS = {
    "ena-2024": TURN,
    "elexon-2026": TURN,
    "flexible-power": {**TAPER, **AVAILABILITY, "reconciliation_grace_factor": decimals(1)},
    "flexible-power-restore": {
        "threshold": decimals(1),
        "multiplier": decimals(5),
        "payable_over_delivery": decimals(1),
    },
    "nie-flex": {
        "tiers": st.sampled_from(["1:1", "0.85:1, 0.333333333333:0.5, 0:0.1"]),
        "weights": st.sampled_from(["1", "0, 1", "1, 0, 0.3", "1, 1, 1, 1, 1, 1, 1"]),
        "look_back_weeks": st.integers(0, 8),
        "borrowed_weeks": st.integers(1, 3),
    },
    "peak-reduction": TAPER,
}


@st.composite
def intervals(draw, opening, step, least=0):
    edges = sorted(draw(st.sets(st.integers(0, SPAN // step), min_size=least, max_size=6)))
    times = [instant(opening + edge * step) for edge in edges]
    return [{"start": start, "end": end} for start, end in zip(times[::2], times[1::2], strict=False)]


def series(random, opening, value):
    """Runs of mixed resolutions that cover the span."""
    runs, at = [], opening - random.randrange(40)
    while at < opening + SPAN:
        minutes = random.choice([1, 1, 7, 30, 30, 200])
        mw = [value() for _ in range(random.randint(1, 1 + 90 // minutes))]
        runs.append({"start": instant(at), "minutes": minutes, "mw": mw})
        at += minutes * len(mw)
    random.shuffle(runs)
    return runs


def cases(scheme, parameters=None):
    return weekly_cases(parameters) if scheme == "nie-flex" else monthly_cases(scheme, parameters)


@st.composite
def weekly_cases(draw, parameters):
    """A few hours around some of the midnights that end a week, from before the history to after the month."""
    month = draw(st.sampled_from(["2024-03", "2024-04", "2025-05", "2025-06", "2025-10", "2025-11"]))
    if parameters is None:
        parameters = draw(st.fixed_dictionaries({}, optional=PARAMETERS["nie-flex"]))
    random, watts = draw(st.randoms(use_true_random=True)), draw(sizes) * draw(st.sampled_from([1, -1]))
    first = reference.saturday_ending(reference.minute(f"{month}-01T12:00:00Z"))
    weeks = [week for week in range(-13, 6) if random.random() < 0.35]
    openings = [reference.minute(f"{first + timedelta(weeks=week)}T21:00:00Z") for week in weeks]

    def spans(most):
        for opening in openings:
            edges = sorted(random.sample(range(opening, opening + SPAN, 15), 2 * random.randint(0, most)))
            for start, end in zip(edges[::2], edges[1::2], strict=True):
                yield {"start": instant(start), "end": instant(min(end, start + 200) - random.randint(0, 1))}

    def mw():
        return text(max(abs(watts) * random.choice([1, 2, 2, 2]) // 2, 1), 6)

    def price():
        return text(random.randint(0, 50_000_000), 4)

    count, gap_rate, units = random.randint(1, 2), random.choice([0, 0, 0.01, 0.5]), []
    for index in range(count):
        level, baseline, metered = random.randint(-2 * abs(watts), 2 * abs(watts)), [], []
        for opening in openings:
            # Often exactly on the edge of a tier, or a watt from it.
            usual, wobble = random.choice([-5, 5, 6, 7, 8, 9, 10]), random.choice([0, 0, 1, abs(watts)])

            def reading(usual=level + watts * usual // (10 * count), wobble=wobble):
                return None if random.random() < gap_rate else text(usual + random.randint(-wobble, wobble), 6)

            baseline.append({"start": instant(opening), "minutes": SPAN, "mw": [text(level, 6)]})
            step = random.choice([1, 30, 30, 30])
            metered.append({"start": instant(opening), "minutes": step, "mw": [reading() for _ in range(SPAN // step)]})
        units.append({"ref": f"u{index}", "baseline": baseline, "metered": metered})
    remainders = [{}, *({"remaining_mw": text(abs(watts) * part // 4, 6)} for part in (0, 1, 3, 5))]
    events = [{**span, "dispatched_mw": "-" * (watts < 0) + mw(), "price": price()} for span in spans(2)]
    random.shuffle(events)
    return {
        "scheme": "nie-flex",
        "month": month,
        "parameters": parameters,
        "availability": [{**span, "capacity_mw": mw(), "price": price()} for span in spans(2)],
        # A case with no notice is totalled by a faster path.
        "unavailable": [{**span, **random.choice(remainders)} for span in (*spans(1), *spans(1))]
        * random.randint(0, 1),
        "events": events,
        "units": units,
    }


@st.composite
def monthly_cases(draw, scheme, parameters):
    month, opening = draw(st.sampled_from(OPENINGS))
    opening, is_peak = reference.minute(opening), scheme == "peak-reduction"
    if parameters is None:
        parameters = draw(st.fixed_dictionaries({}, optional=PARAMETERS[scheme]))
    watts, price = draw(sizes) * draw(st.sampled_from([1, -1])), draw(prices)
    events = []
    for interval in draw(intervals(opening, 30 if is_peak else 1, least=2)):
        own = watts if is_peak else watts * draw(st.sampled_from([1, 1, -1])) // draw(st.sampled_from([1, 1, 2])) or 1
        events.append({**interval, "dispatched_mw": text(own, 6), "price": price if is_peak else draw(prices)})

    random, count = draw(st.randoms(use_true_random=True)), draw(st.integers(1, 3))
    given = {**reference.DEFAULTS, **reference.SCHEME_DEFAULTS.get(scheme, {}), **parameters}
    gap_rate, knee = draw(st.sampled_from([0, 0.1, 0.9])), 1 - Fraction(given.get("threshold", given["grace_factor"]))
    cap = 1 + Fraction(given["payable_over_delivery"])
    units = []
    for index in range(count):
        level, wobble = random.randint(-2 * abs(watts), 2 * abs(watts)), random.choice([0, abs(watts) // 9])

        def baseline(level=level, wobble=wobble):
            return text(level + random.randint(0, wobble), 6)

        def metered(level=level):
            # Often within a watt of a corner of the formula.
            delivery = random.choice([knee, knee, 1, cap, knee * 2 / 3, 0, Fraction(random.randint(-50, 250), 100)])
            if scheme.startswith("flexible-power"):
                delivery += Fraction(random.randint(-1, 1), 200)
            reading = level + int(watts * delivery / count) + random.randint(-1, 1)
            return None if random.random() < gap_rate else text(reading, 6)

        readings = [run for run in series(random, opening, metered) if random.random() >= gap_rate]
        units.append({"ref": f"u{index}", "baseline": series(random, opening, baseline), "metered": readings})
    return {
        "scheme": scheme,
        "month": month,
        "parameters": parameters,
        "availability": [
            {**interval, "capacity_mw": text(draw(sizes), 6), "price": draw(prices)}
            for interval in draw(intervals(opening, 1))
        ],
        "unavailable": draw(intervals(opening, 1)) + draw(intervals(opening, 1)),
        "events": draw(st.permutations(events)),
        "units": units,
    }


def assert_agrees(settlement, document):
    expected, needs_review = reference.settle(document)
    lines = settlement.lines()
    assert [Fraction(*line.unrounded_pence) / 100 for line in lines] == [line["pounds"] for line in expected]
    assert [line.amount_pence for line in lines] == [reference.pence(line["pounds"]) for line in expected]
    assert [line.missing_minutes for line in lines] == [line["missing"] for line in expected]
    for line, figures in zip(lines, expected, strict=True):
        for name in figures.keys() - {"pounds", "missing"}:
            assert Fraction(*getattr(line, name)) == figures[name]
    assert settlement.availability_pence == sum(line.amount_pence for line in lines if line.kind == "availability")
    assert settlement.total_pence == sum(line.amount_pence for line in lines)
    assert settlement.needs_review == needs_review


@pytest.mark.parametrize("scheme", SCHEMES)
@given(data=st.data())
@settings(max_examples=120)
def test_every_line_equals_the_plain_reference_before_and_after_rounding(scheme, data):
    document = data.draw(cases(scheme))
    assert_agrees(settle(read_case(document)), document)


@given(st.lists(st.sampled_from(SCHEMES).flatmap(lambda scheme: cases(scheme, {})), min_size=2, max_size=6))
@settings(max_examples=40)
def test_cases_settled_together_do_not_affect_each_other(documents):
    for settlement, document in zip(settle_many([read_case(d) for d in documents]), documents, strict=True):
        assert_agrees(settlement, document)


@given(st.sampled_from(SCHEMES).flatmap(cases))
@settings(max_examples=40)
def test_a_case_written_out_settles_the_same(document):
    assert_agrees(settle(read_case(write_case(read_case(document)))), document)


@given(st.sampled_from(SCHEMES[:-1]).flatmap(cases))
@settings(max_examples=40)
def test_the_working_adds_up_to_its_line(document):
    case = read_case(document)
    for line in settle(case).lines():
        rows = working(case, line)
        header, cells = display.working_table(rows)
        assert {len(row) for row in cells} == {len(header)}
        amounts = [Fraction(row["amount"] or 0) for row in rows]
        assert abs(sum(amounts) - Fraction(*line.unrounded_pence) / 100) <= Fraction(len(amounts), 2_000_000)
