"""A month's statements for the terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from flexledger.core.money import pounds
from flexledger.core.text import count, table
from flexledger.rules.formats import display
from flexledger.rules.formats.result import write_totals
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.statements import lines_of, results_in


def _held(statement: Statement) -> list[AwardResult]:
    return list(results_in(statement).exclude(hold_code="")) if statement.held_awards else []


def as_document(statements: Sequence[Statement], *, lines: bool = False) -> dict[str, Any]:
    document = {}
    for statement in statements:
        document[statement.provider.ref] = own = write_totals(statement.availability_pence, statement.utilisation_pence)
        if held := _held(statement):
            own["held"] = {result.award.ref: result.hold_reason for result in held}
        if lines:
            results = results_in(statement).filter(hold_code="")
            own["lines"] = {result.award.ref: msgspec.to_builtins(lines_of(result)) for result in results}
    return document


def notes(statement: Statement, *, awaits_review: bool | None = None) -> str:
    """A list gives `awaits_review`, to save a query for each row."""
    awaits_review = bills.awaits_review(statement) if awaits_review is None else awaits_review
    is_accepted = statement.needs_review and not awaits_review and not statement.superseded_by
    found = {
        f"{count(statement.held_awards, 'award')} held": statement.held_awards,
        f"{count(statement.missing_minutes, 'minute')} missing": statement.missing_minutes,
        "gaps need review": awaits_review,
        "gaps accepted": is_accepted,
        f"{count(statement.recovery_breaches, 'recovery limit')} broken": statement.recovery_breaches,
    }
    return "; ".join(note for note, applies in found.items() if applies)


def as_table(statements: Sequence[Statement]) -> str:
    amounts = [(s.availability_pence, s.utilisation_pence, s.total_pence) for s in statements]
    rows = [
        [s.provider.ref, notes(s), s.version, *map(pounds, own)] for s, own in zip(statements, amounts, strict=True)
    ]
    rows.append(["All", "", "", *(pounds(sum(column)) for column in zip(*amounts, strict=True))])
    return table(["Provider", "Notes", "Version", "Availability", "Utilisation", "Total"], rows, left=2)


def holds(statements: Sequence[Statement]) -> Iterator[str]:
    for statement in statements:
        yield from (f"Award {result.award.ref} is held: {result.hold_reason}" for result in _held(statement))


def award_lines(statement: Statement) -> Iterator[str]:
    for result in results_in(statement).filter(hold_code=""):
        heading = (
            f"{statement.provider.ref}, award {result.award.ref} ({result.award.scheme}): {pounds(result.total_pence)}"
        )
        yield f"\n{heading}\n\n{display.lines_text(lines_of(result))}"
