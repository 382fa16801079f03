"""Properties of a dispatch proposal, checked minute by minute against the groups' limits."""

from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.core.calendar import Span
from flexledger.rules.dispatch.limits import Allowance, Group, objections
from flexledger.rules.dispatch.merit import plan
from flexledger.rules.payments.case import Notice, Window

START, LENGTH = 1_000, 24


@st.composite
def spans(draw, most=2):
    edges = sorted(draw(st.sets(st.integers(START - 4, START + LENGTH + 4), max_size=2 * most)))
    return list(zip(edges[::2], edges[1::2], strict=False))


@st.composite
def groups(draw):
    found = []
    for number in range(draw(st.integers(0, 5))):
        edges = sorted(draw(st.sets(st.integers(START - 4, START + LENGTH + 4), min_size=2, max_size=4)))
        pairs = pairwise(edges)
        maybe = st.none() | st.integers(1, 15)
        weekly = draw(maybe)
        found.append(
            Group(
                id=number,
                price_e4=draw(st.integers(1, 4)),
                windows=[Window(a, b, draw(st.integers(0, 5)), 0) for a, b in pairs],
                notice_minutes=draw(st.integers(0, 12)),
                is_whole=draw(st.booleans()),
                min_run_minutes=draw(st.integers(1, 5)),
                max_run_minutes=draw(maybe),
                recovery_minutes=draw(st.none() | st.integers(0, 4)),
                allowances=[] if weekly is None else [Allowance(Span(0, START + 10), weekly)],
                unavailable=[Notice(*span) for span in draw(spans(1))],
                calls=[Span(*span) for span in draw(spans(1))],
            )
        )
    return found


def may_run(group, minute, watts):
    rest = group.recovery_minutes or 0
    capacity = next((w.capacity_w for w in group.windows if w.start <= minute < w.end), 0)
    return (
        (watts == capacity if group.is_whole else watts <= capacity)
        and minute >= START - 5 + group.notice_minutes
        and not any(n.start <= minute < n.end for n in group.unavailable)
        and not any(start - rest <= minute < end + rest for start, end in group.calls)
    )


@settings(max_examples=400)
@given(groups(), st.integers(1, 9), st.booleans(), st.randoms(use_true_random=False))
def test_every_call_keeps_every_limit_and_the_shortfall_is_exactly_what_is_left(found, watts, is_open, random):
    asked = {"start": START, "end": None if is_open else START + LENGTH, "watts": watts, "now": START - 5}
    made = plan(found, **asked, comparable_percent=0)
    runs = [(found[choice.group_id], choice.run) for choice in made.choices if choice.run]
    for group, run in runs:
        assert run.watts > 0
        assert all(may_run(group, minute, run.watts) for minute in range(run.start, run.end))
        assert group.min_run_minutes <= run.end - run.start <= (group.max_run_minutes or 99)
        assert all(min(run.end, week.end) - run.start <= left for week, left in group.allowances)
        assert run.start == START if is_open else START <= run.start < run.end <= START + LENGTH
        assert not objections(group, Span(run.start, run.end), run.watts, earliest=START - 5 + group.notice_minutes)
    for minute in range(START, max((run.end for _, run in runs), default=START + 1) if is_open else START + LENGTH):
        given_w = sum(run.watts for _, run in runs if run.start <= minute < run.end)
        assert sum(s.watts for s in made.shortfall if s.start <= minute < s.end) == max(watts - given_w, 0)
    prices = [found[choice.group_id].price_e4 for choice in made.choices]
    assert prices == sorted(group.price_e4 for group in found)
    assert plan(random.sample(found, len(found)), **asked, comparable_percent=0) == made


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), max_size=6), st.integers(1, 30))
def test_with_no_limits_it_costs_the_same_as_buying_the_cheapest_watts_one_at_a_time(offers, watts):
    found = [Group(id=n, price_e4=price, windows=[Window(0, 9, size, 0)]) for n, (price, size) in enumerate(offers)]
    made = plan(found, start=0, end=9, watts=watts, now=0, comparable_percent=0)
    cost = sum(found[choice.group_id].price_e4 * choice.run.watts for choice in made.choices if choice.run)
    assert cost == sum(sorted(price for price, size in offers for _ in range(size))[:watts])
