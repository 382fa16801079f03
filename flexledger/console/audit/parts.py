from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from django.db.models import Model, QuerySet
from django.db.models.query import ModelIterable

from flexledger.console.base.parts import column, link
from flexledger.core.lists import chunks
from flexledger.eventlog.history import Names
from flexledger.eventlog.history.telling import who
from flexledger.eventlog.models import MARKET, Record, record_id

M = TypeVar("M", bound=Model)

_TOLD_AT_ONCE = 200


def actor_name(actor: str) -> str:
    names = Names()
    return actor and names.fill(lambda: who(actor, names))


def logged_at(path: str, description: str = "In the log") -> Any:
    """A field that links to the market event at the position in this attribute."""
    return column(path, description, lambda at: link(Record(id=record_id(MARKET, at)), f"Market position {at:,}"))


def told(rows: QuerySet[M], tell: Callable[[list[M]], Sequence[object]]) -> QuerySet[M]:
    """Rows that each have their words as `told`, found a page at a time, whether for a list, a record or an export."""

    class Told(ModelIterable):
        def __iter__(self) -> Iterator[Any]:
            for some in chunks(super().__iter__(), _TOLD_AT_ONCE):
                for row, words in zip(some, tell(some), strict=True):
                    row.told = words
                yield from some

    rows = rows.all()
    rows._iterable_class = Told
    return rows
