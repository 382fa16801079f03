"""Codes as people say them, states as badges, and tables of a record's children that never grow long."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from django.db.models import Choices, Model, QuerySet
from django.utils.html import format_html

from flexledger.console.base.parts import Section, Tone, badge, column, joined, list_link
from flexledger.core.calendar import Month, date_text
from flexledger.core.text import words
from flexledger.rules.products import PRODUCTS

T = TypeVar("T")

MOST_CHILDREN = 20

_INITIALS = re.compile(r"\b(ev|chp|lv|hv|nie|api|vat|id)\b", re.IGNORECASE)
_TONES: dict[Tone, str] = {
    "good": "accepted acknowledged active approved armed confirmed contracted current done in-force invoiced latest "
    "paid passed resolved restored valid won",
    "info": "coming delivered provisional qualifying running submitted",
    "warning": "checked declared deferred held on-hold open referred suspended unusual waiting",
    "bad": "failed refused rejected stopped terminated",
}
_TONE_OF = {code: tone for tone, codes in _TONES.items() for code in codes.split()}


def name_of(code: str) -> str:
    """As `words`, with the trade's initials in capitals: EV charger."""
    return _INITIALS.sub(lambda found: found[0].upper(), words(code))


def names_of(codes: Iterable[str]) -> dict[str, str]:
    return {code: name_of(code) for code in codes}


PRODUCT_NAMES = {code: product.name for code, product in PRODUCTS.items()}


def product_name(code: str) -> str:
    return PRODUCT_NAMES.get(code) or name_of(code)


def state_badge(code: str, states: type[Choices] | None = None) -> str:
    """One colour for one state, on every page: amber for whatever waits for a person."""
    return badge(states(code).label if states else name_of(code), _TONE_OF.get(code, "plain")) if code else ""


def state_column(states: type[Choices] | None = None, path: str = "state", description: str = "State") -> Any:
    return column(path, description, lambda code: state_badge(code, states))


def yes_no_column(path: str, description: str) -> Any:
    """In words, for a fact that is neither good nor bad. Django's red cross reads as a fault."""
    return column(path, description, lambda is_so: "Yes" if is_so else "No")


def date_column(path: str, description: str) -> Any:
    return column(path, description, date_text)


def month_column(path: str = "month", description: str = "Month") -> Any:
    return column(path, description, lambda month: Month.parse(month).name)


def see_also_column(lists: Mapping[type[Model], str], lookup: str, path: str = "id") -> Any:
    """Links to other lists, each narrowed to this record."""
    return column(
        path, "See also", lambda key: joined([list_link(*each, **{lookup: key}) for each in lists.items()], " · ")
    )


def children(
    title: str,
    header: Sequence[str],
    records: QuerySet[Any] | Sequence[T],
    row: Callable[[Any], Sequence[object]],
    *,
    rest: str = "",
    left: int = 1,
    note: str = "",
    most: int = MOST_CHILDREN,
) -> Section:
    """The first few records. If there are more it says so, with `rest`, which is a link to them all."""
    shown = list(records[: most + 1])
    if len(shown) > most:
        note = format_html("{} Only {} are shown. {}", note, most, rest)
    return Section(title, header, [row(each) for each in shown[:most]], left, note)
