"""What a case's lines, and the rows of their working, fell short of. This explains amounts, and never sets one."""

from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction

from msgspec.structs import replace

from flexledger.core.calendar import parse_instant
from flexledger.rules.payments import settling
from flexledger.rules.payments.case import Case
from flexledger.rules.payments.performance import delivered_in_full
from flexledger.rules.payments.result import AVAILABILITY, UTILISATION, Line, Settlement, WorkingRow

LineKey = tuple[str, int]
"""Its kind and its start."""


def _in_full(case: Case, kind: str) -> Case:
    """An event is judged by what it instructed, as in its report. Availability is judged on all that was sold."""
    if kind == AVAILABILITY:
        windows = [replace(window, members_w=None) for window in case.terms.windows]
        case = replace(case, terms=replace(case.terms, windows=windows, notices=()))
    return delivered_in_full(case)


def lines_in_full(cases: Sequence[Case]) -> list[dict[LineKey, Line]]:
    """For each case, what its lines would have been. Its own units are not read."""
    found: list[dict[LineKey, Line]] = [{} for _ in cases]
    for kind in (AVAILABILITY, UTILISATION):
        for own, settled in zip(found, settling.settle_many([_in_full(case, kind) for case in cases]), strict=True):
            assert isinstance(settled, Settlement), "full delivery brings its own baseline"
            own.update({(kind, line.start): line for line in settled.lines() if line.kind == kind})
    return found


def _pounds(row: WorkingRow) -> Fraction | None:
    return None if row.get("amount") is None else Fraction(str(row["amount"]))


def pounds_lost_by_row(case: Case, in_full: Line, rows: Sequence[WorkingRow]) -> list[Fraction | None]:
    """To the working's own six decimal places. A row that has no amount has `None`.

    A notice can cut a window into several rows, so each is compared with its share of the whole.
    """
    whole = sorted(
        (parse_instant(row["start"]), amount / int(str(row.get("minutes") or 1)))
        for row in settling.working(_in_full(case, in_full.kind), in_full)
        if (amount := _pounds(row)) is not None
    )
    starts = [start for start, _ in whole]

    def lost(row: WorkingRow) -> Fraction | None:
        paid, index = _pounds(row), bisect_right(starts, parse_instant(row["start"])) - 1
        if paid is None or index < 0:
            return None
        return max(round(whole[index][1] * int(str(row.get("minutes") or 1)) - paid, 5), Fraction(0))

    return list(map(lost, rows))
