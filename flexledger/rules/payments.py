"""Settling cases. The workers and the offline `settle` command both come through here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from flexledger.rules import schemes
from flexledger.rules.case import Case
from flexledger.rules.minutes import gather
from flexledger.rules.result import Line, MissingBaseline, Settlement, WorkingRow

MINUTES_AT_ONCE = 15_000
"""Enough to spread NumPy's overheads, and few enough for each array to come from the heap and stay in cache."""


def settle(case: Case) -> Settlement:
    """Raises `MissingBaseline` if a unit has none for some dispatched minute."""
    return _pay([case])[0]


def _pay(cases: list[Case]) -> list[Settlement]:
    scheme = schemes.named(cases[0].terms.scheme)
    cases = [scheme.as_measured(case) for case in cases]
    return scheme.pay(cases, gather(cases, scheme.assessed))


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
    return scheme.working(scheme.as_measured(case), line)
