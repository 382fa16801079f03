"""The usual projections: an event's fields copied into the columns that have the same names."""

from collections.abc import Callable, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import msgspec

from flexledger.eventlog.readmodels import ReadModel, projects, projects_each
from flexledger.eventlog.schema import Event, Recorded

M = TypeVar("M", bound=ReadModel)
FromRecord = Callable[[Recorded[Any]], object]

POSITION: FromRecord = attrgetter("position")
RECORDED_AT: FromRecord = attrgetter("recorded_at")
ACTOR: FromRecord = attrgetter("actor")


def field(name: str) -> FromRecord:
    """For a column that has another name than the event's field."""
    return attrgetter(f"event.{name}")


def as_json(name: str) -> FromRecord:
    return lambda record: msgspec.to_builtins(getattr(record.event, name))


@cache
def _shared_names(model: Any, struct: Any) -> list[str]:
    return [each.attname for each in model._meta.concrete_fields if each.attname in struct.__struct_fields__]


def row_of(model: type[M], source: object, /, **others: object) -> M:
    """An unsaved row, from an event or a part of one. The others take the place of its fields."""
    kind: type = type(source)
    return model(**{name: getattr(source, name) for name in _shared_names(model, kind)} | others)


def store_row(model: type[ReadModel], source: object, /, **others: object) -> None:
    row_of(model, source, **others).save(force_insert=True)


def _read(columns: dict[str, object], record: Recorded[Any]) -> dict[str, object]:
    return {name: value(record) if callable(value) else value for name, value in columns.items()}


def adds_row(event_class: type[Event], model: type[ReadModel], /, **others: object) -> None:
    """Each such event is a new row. The other columns are constants, or functions of its record."""

    @projects(event_class)
    def add(records: Sequence[Recorded[Any]]) -> None:
        model.objects.insert(row_of(model, record.event, **_read(others, record)) for record in records)


def changes_row(event_class: type[Event], model: type[ReadModel], key: str, /, *copied: str, **others: object) -> None:
    """Each such event changes these columns of the row whose id is in its field `key`."""
    columns = {name: field(name) for name in copied} | others

    @projects_each(event_class)
    def change(event: Event, record: Recorded[Any]) -> None:
        model.objects.filter(id=getattr(event, key)).update(**_read(columns, record))
