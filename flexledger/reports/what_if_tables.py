"""A what-if as tables, for the admin and the terminal alike, and as a document."""

from collections.abc import Mapping
from typing import Any

from flexledger.core.money import format_pence, pounds
from flexledger.core.text import count
from flexledger.reports.what_if import AwardCost, Comparison, overall

NOTE = (
    "Amounts are before VAT and any adjustment. Prices, instructions and readings are as they were: providers might "
    "have bid and behaved differently under other terms. Nothing has been changed."
)

_AMOUNTS = ["Was", "Would be", "Difference"]
Table = tuple[list[str], list[list[str]]]


def _amounts(cost: AwardCost | Comparison) -> list[str]:
    if cost.was_pence is None or cost.would_be_pence is None:
        return ["" if cost.was_pence is None else pounds(cost.was_pence), "", ""]
    change = cost.would_be_pence - cost.was_pence
    return [pounds(cost.was_pence), pounds(cost.would_be_pence), "+" * (change > 0) + pounds(change)]


def by_provider(found: Mapping[str, Comparison]) -> Table:
    """Its first two columns are text."""
    rows = [
        [name, f"{count(own.left_out, 'award')} left out" if own.left_out else "", *_amounts(own)]
        for name, own in [*found.items(), ("Total", overall(found))]
    ]
    return ["Provider", "Notes", *_AMOUNTS], rows


def by_award(found: Mapping[str, Comparison]) -> Table:
    """Its first four columns are text."""
    rows = [
        [ref, each.award, each.scheme, f"Left out: {each.reason}" if each.reason else each.note, *_amounts(each)]
        for ref, own in found.items()
        for each in own.awards
    ]
    return ["Provider", "Award", "Own scheme", "Notes", *_AMOUNTS], rows


def _written(cost: AwardCost | Comparison) -> dict[str, str | None]:
    was, would_be = cost.was_pence, cost.would_be_pence
    amounts = {"was": was, "would_be": would_be, "difference": None if would_be is None else would_be - (was or 0)}
    return {name: None if pence is None else format_pence(pence) for name, pence in amounts.items()}


def as_document(found: Mapping[str, Comparison]) -> dict[str, Any]:
    def totals(own: Comparison) -> dict[str, Any]:
        return {**_written(own), "left_out": own.left_out}

    def awards(own: Comparison) -> dict[str, Any]:
        return {a.award: {"scheme": a.scheme, **_written(a), "reason": a.reason, "note": a.note} for a in own.awards}

    providers = {ref: {**totals(own), "awards": awards(own)} for ref, own in found.items()}
    return {**totals(overall(found)), "providers": providers}
