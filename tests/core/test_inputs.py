"""The mechanism by which an operation checks what it is given."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Annotated, Literal

import msgspec
import pytest

from flexledger.core.calendar import Span
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.inputs import Input, checked, parser_of
from flexledger.core.values import Capacity, Price, Reason, Ref, Remark, TimeRange, whole


class Limits(msgspec.Struct, frozen=True):
    least: Annotated[int, whole(0, 60)] = 0
    most: Annotated[int, whole(0, 60)] = 60

    def problems(self):
        if self.most < self.least:
            yield Problem("most", "is under the least")


class Offer(Input):
    units: Sequence[Ref]
    capacity_w: Capacity
    price_e4: Price | None = None
    limits: Limits = Limits()


@checked
def act(
    *,
    reason: Reason = "Why not",
    note: Remark = "",
    day: date = date(2026, 1, 1),
    at: datetime | None = None,
    span: TimeRange | None = None,
    way: Literal["up", "down"] = "up",
    prices: Mapping[Ref, Price] | None = None,
    is_sure: bool = False,
    unit_id: int = 1,
):
    return reason, note


def refusal(make, **given):
    with pytest.raises(InvalidInput) as raised:
        make(**given)
    return [str(problem) for problem in raised.value.problems]


def test_an_input_reports_every_problem_at_its_place_in_the_words_that_a_door_uses():
    with pytest.raises(ValueError, match="is not a price") as typed:
        parser_of(Price)("-5")
    assert refusal(Offer, units=["a", "../b"], capacity_w=0, price_e4=-50_000, limits=Limits(least=61)) == [
        "units[1]: '../b' is not a ref: it must start with a letter or digit, and hold no slash",
        "capacity_w: '0' must be more than zero",
        f"price_e4: {typed.value}",
        "limits.least: must be from 0 to 60",
    ]
    assert refusal(Offer, units="a", capacity_w=1.5, limits=Limits(30, 20)) == [
        "units: must be a list",
        "capacity_w: must be a whole number",
        "limits, most: is under the least",
    ]


def test_what_is_accepted_is_tidied_as_if_it_had_been_typed():
    assert Offer(units=(" a ",), capacity_w=1).units == ("a",)
    assert act(reason="  Agreed ", at=datetime(2026, 1, 1, tzinfo=UTC), span=Span(10**7, 10**7 + 1)) == ("Agreed", "")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("reason", "", "must not be empty"),
        ("reason", None, "is missing"),
        ("note", "x" * 501, "is longer than 500 characters"),
        ("day", datetime(2026, 1, 1, tzinfo=UTC), "must be a date"),
        ("day", date(9999, 1, 1), "is outside the years"),
        ("at", datetime(2026, 1, 1), "has no offset"),  # noqa: DTZ001
        ("span", Span(10**7, 10**7), "must end after it starts"),
        ("span", Span(10**7, 10**15), "span: "),
        ("way", "sideways", "expected down, up"),
        ("prices", {"a": -1}, "prices.a: '-0.0001' is not a price"),
        ("is_sure", "no", "must be true or false"),
        ("unit_id", True, "must be a whole number"),
        ("unit_id", 10**30, "is too large"),
    ],
)
def test_an_operation_refuses_a_bad_argument_before_it_runs(name, value, cause):
    [problem] = refusal(act, **{name: value})
    assert problem.startswith(name)
    assert cause in problem
