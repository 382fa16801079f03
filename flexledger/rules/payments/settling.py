"""Settling cases. The workers and the offline `settle` command both come through here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from flexledger.core.calendar import parse_instant
from flexledger.core.numbers import format_ratio
from flexledger.rules import schemes
from flexledger.rules.payments import substitutes
from flexledger.rules.payments.case import Case
from flexledger.rules.payments.minutes import gather
from flexledger.rules.payments.result import UTILISATION, Line, MissingBaseline, Settlement, WorkingRow
from flexledger.rules.scheme import Scheme

MINUTES_AT_ONCE = 15_000
"""Enough to spread NumPy's overheads, and few enough for each array to come from the heap and stay in cache."""


def settle(case: Case) -> Settlement:
    """Raises `MissingBaseline` if a unit has none for some dispatched minute."""
    return _pay([case])[0]


def _pay(cases: list[Case]) -> list[Settlement]:
    scheme = schemes.named(cases[0].terms.scheme)
    cases = [scheme.as_measured(case) for case in cases]
    settlements = scheme.pay(cases, gather(cases, scheme.assessed))
    return [
        _with_substitutes(scheme, case, settlement) if substitutes.has_any(case) else settlement
        for case, settlement in zip(cases, settlements, strict=True)
    ]


def _with_substitutes(scheme: Scheme, case: Case, settlement: Settlement) -> Settlement:
    """Withholding bad readings must not pay much, so staff review a month that its silent assets could have spoilt."""
    worst = [substitutes.at_worst(case)]
    least_pence = scheme.pay(worst, gather(worst, scheme.assessed))[0].total_pence
    is_doubtful = 100 * least_pence < (100 - case.silent_review_percent) * settlement.total_pence

    def marked(line: Line) -> Line:
        spans = substitutes.spans_in(scheme.assessed(case), line) if line.kind == UTILISATION else []
        estimated = substitutes.estimated_minutes(case.units, spans)
        return replace(
            line, silent_share=substitutes.silent_share(case.units, spans), estimated_minutes=estimated or None
        )

    return Settlement.of(list(map(marked, settlement.lines())), needs_review=settlement.needs_review or is_doubtful)


def settle_many(cases: Sequence[Case]) -> list[Settlement | MissingBaseline]:
    """The same as `settle` for each case in turn, but much faster, and one case's refusal stops no other."""
    outcomes: dict[int, Settlement | MissingBaseline] = {}
    for indexes in batches(cases):
        outcomes.update(zip(indexes, _settle_alike([cases[index] for index in indexes]), strict=True))
    return [outcomes[index] for index in range(len(cases))]


def batches(cases: Sequence[Case]) -> Iterator[list[int]]:
    """The indexes of cases that share a scheme and parameters, a bounded number of minutes at a time."""
    alike = defaultdict(list)
    for index, case in enumerate(cases):
        alike[case.terms.scheme, *case.terms.parameters.items()].append(index)
    for indexes in alike.values():
        batch, minutes = [], 0
        for index in indexes:
            batch.append(index)
            for utilisation in cases[index].terms.utilisations:
                minutes += utilisation.end - utilisation.start
            if minutes >= MINUTES_AT_ONCE:
                yield batch
                batch, minutes = [], 0
        if batch:
            yield batch


def _settle_alike(cases: list[Case]) -> Sequence[Settlement | MissingBaseline]:
    try:
        return _pay(cases)
    except MissingBaseline as refusal:
        if len(cases) == 1:
            return [refusal]
    half = len(cases) // 2
    return [*_settle_alike(cases[:half]), *_settle_alike(cases[half:])]


def working(case: Case, line: Line) -> list[WorkingRow]:
    """The minutes, half hours or windows behind one line of `settle(case)`."""
    scheme = schemes.named(case.terms.scheme)
    rows = scheme.working(scheme.as_measured(case), line)
    for row in rows if line.silent_share or line.estimated_minutes else ():
        minute = [((start := parse_instant(row["start"])), start + 1)]
        share = substitutes.silent_share(case.units, minute)
        row["silent_share"] = share and format_ratio(share)
        row["is_estimated"] = bool(substitutes.estimated_minutes(case.units, minute))
    return rows
