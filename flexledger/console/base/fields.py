"""The fields that many forms share, and putting a refusal beside the one that would mend it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from flexledger.core.calendar import parse_date, parse_london_instant, to_minute
from flexledger.core.confirmation import Unlikely
from flexledger.core.errors import Problem, Refusal
from flexledger.core.values import Reason
from flexledger.web.forms import ParsedField


def time_field(help_text: str = "", **options: Any) -> ParsedField:
    hint = f"London time, such as 2026-01-31 17:00. {help_text}".strip()
    return ParsedField(lambda value: to_minute(parse_london_instant(value)), help_text=hint, **options)


def date_field(help_text: str = "", **options: Any) -> ParsedField:
    return ParsedField(parse_date, help_text=f"Such as 2026-01-31. {help_text}".strip(), **options)


def reason_field(help_text: str = "The provider sees it.", **options: Any) -> ParsedField:
    return ParsedField(Reason, help_text=help_text, **options)


@contextmanager
def beside(fields: Mapping[str, str]) -> Iterator[None]:
    """Move the problems of these rules to these fields. An operation names places as the API does."""
    try:
        yield
    except Refusal as refusal:
        refusal.problems = [replace(each, place=fields.get(each.rule, each.place)) for each in refusal.problems]
        raise


@contextmanager
def beside_the_file() -> Iterator[None]:
    """Each problem keeps its row and column in its text."""
    try:
        yield
    except Unlikely:
        raise  # A doubt is known by its words, so it could not be confirmed if they were changed.
    except Refusal as refusal:
        refusal.problems = [Problem("file", str(each)) for each in refusal.problems]
        raise
