"""Read models, and the projections that alone may write them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import groupby
from typing import Any, Self, TypeVar

from django.apps import apps
from django.db import models
from django.db.models.base import ModelState

from flexledger.core.lists import chunks
from flexledger.eventlog import bulk, schema
from flexledger.eventlog.events import LogRestored
from flexledger.eventlog.schema import E, Event, Recorded

M = TypeVar("M", bound=models.Model)
Projection = Callable[[Sequence[Recorded[E]]], None]

_projections: dict[type[Event], list[Projection[Any]]] = defaultdict(list)
_projections_of_all: list[Projection[Any]] = []
_is_projecting: ContextVar[bool] = ContextVar("is_projecting", default=False)


def projects(event_class: type[E]) -> Callable[[Projection[E]], Projection[E]]:
    """Register a function that is given runs of events of one type, in order, both live and in a rebuild.

    It must give the same rows however the runs are cut, and must not calculate, queue jobs or read a clock.
    """

    def register(projection: Projection[E]) -> Projection[E]:
        _projections[event_class].append(projection)
        return projection

    return register


def projects_all(projection: Projection[Any]) -> Projection[Any]:
    """As `projects`, for a function that is given the events of every type."""
    _projections_of_all.append(projection)
    return projection


@contextmanager
def _projecting() -> Iterator[None]:
    token = _is_projecting.set(True)
    try:
        yield
    finally:
        _is_projecting.reset(token)


def project(records: Iterable[Recorded[Any]]) -> None:
    in_order = list(records)
    with _projecting():
        for projection in _projections_of_all:
            projection(in_order)
        for event_class, alike in groupby(in_order, key=lambda record: type(record.event)):
            run = list(alike)
            for projection in _projections[event_class]:
                projection(run)


class WriteAroundTheLog(RuntimeError):
    """Something other than a projection tried to change a read model."""


def _guard(model: type[models.Model]) -> None:
    if not _is_projecting.get():
        raise WriteAroundTheLog(f"{model.__name__} is built from the log: call an operation instead")


def restored_at_position() -> int:
    """Of the last restore, or 0."""
    events = apps.get_model("eventlog", "Record").objects.filter(chain=0, type=schema.type_of(LogRestored).name)
    return int(events.aggregate(last=models.Max("position"))["last"] or 0)


_NEVER_LEAP = {"registry.Provider", "registry.Asset"}
"""Their ids are packed into the keys of readings, which have no room for a leap. Others know them only by ref."""


class ReadModelQuerySet(models.QuerySet[M]):
    def bulk_create(self, *args: Any, **kwargs: Any) -> list[M]:
        _guard(self.model)
        return super().bulk_create(*args, **kwargs)

    def insert(self, rows: Iterable[M]) -> None:
        _guard(self.model)
        bulk.insert(self.model, rows)

    def overwrite(self, rows: Iterable[M], *fields: str) -> None:
        _guard(self.model)
        bulk.overwrite(self.model, rows, fields)

    def update(self, **kwargs: Any) -> int:
        _guard(self.model)
        return super().update(**kwargs)

    def delete(self) -> tuple[int, dict[str, int]]:
        _guard(self.model)
        return super().delete()

    def among(self, field: str, values: Iterable[object]) -> Iterator[M]:
        """`filter(field__in=values)` for any number of values."""
        for some in chunks(dict.fromkeys(values), 5_000):
            yield from self.filter(**{f"{field}__among": set(some)})  # The ORM would copy a list item by item.

    def next_id(self) -> int:
        """The id to put in a new record's event, past any that a restore lost. Hold the market's lock."""
        lost = 0 if self.model._meta.label in _NEVER_LEAP else restored_at_position()
        return max(int(self.aggregate(last=models.Max("id"))["last"] or 0), lost) + 1

    def owned_by(self, provider_id: int) -> Self:
        """One provider's rows. Without a provider it fails, rather than matching everyone's."""
        return self.filter(provider_id=int(provider_id))


@cache
def _defaults(model: type[models.Model]) -> dict[str, Callable[[], Any]]:
    return {field.attname: field.get_default for field in model._meta.concrete_fields}


class PlainRow(models.Model):
    """Sends no `pre_init` or `post_init`, and sets columns directly: Django's way was a fifth of an import's time."""

    class Meta:
        abstract = True

    def __init__(self, *values: Any, **named: Any) -> None:
        defaults = _defaults(self.__class__)
        if values or not named.keys() <= defaults.keys():
            super().__init__(*values, **named)
        else:
            vars(self).update({name: defaults[name]() for name in defaults.keys() - named}, _state=ModelState())
            vars(self).update(named)

    @classmethod
    def from_db(cls, db: str | None, field_names: Collection[str], values: Collection[Any], **_: Any) -> Self:
        row = cls.__new__(cls)
        vars(row).update(zip(field_names, values, strict=True), _state=ModelState())
        row._state.adding, row._state.db = False, db
        return row


class ReadModel(PlainRow):
    """A table that `rebuild` empties and fills again from the log. Its ids come from events."""

    id = models.BigIntegerField(primary_key=True)

    objects = ReadModelQuerySet.as_manager()

    class Meta:
        abstract = True

    def save(self, *args: Any, **kwargs: Any) -> None:
        _guard(type(self))
        super().save(*args, **kwargs)

    def delete(self, *args: Any, **kwargs: Any) -> tuple[int, dict[str, int]]:
        _guard(type(self))
        return super().delete(*args, **kwargs)


class ReadingsModel(ReadModel):
    """Made from providers' chains, and so rebuilt a provider at a time.

    The market's tables are rebuilt apart from it, so no constraint may run between them, nor may their projections
    read it.
    """

    class Meta:
        abstract = True

    @classmethod
    def made_from(cls, chain: int) -> Iterator[models.QuerySet[Any]]:
        """Every row that this chain's events could have made, found without reading the whole table."""
        raise NotImplementedError

    @classmethod
    def strays(cls) -> models.QuerySet[Any]:
        """The rows that no chain could have made."""
        raise NotImplementedError


def remove(rows: models.QuerySet[Any]) -> None:
    """For a rebuild."""
    with _projecting():
        rows.delete()


CHILD_BITS = 24


def child_id(parent_id: int, index: int) -> int:
    """The id of a row that is one of a list inside its parent's event."""
    if not 0 <= index < 1 << CHILD_BITS:
        raise ValueError(f"a record cannot have a part numbered {index}")
    return parent_id << CHILD_BITS | index


def read_models() -> list[type[ReadModel]]:
    return [model for model in apps.get_models() if issubclass(model, ReadModel)]


def projects_each(event_class: type[E]) -> Callable[[Callable[[E, Recorded[E]], None]], Projection[E]]:
    """As `projects`, for a function that takes one event and its record at a time."""

    def register(project_one: Callable[[E, Recorded[E]], None]) -> Projection[E]:
        def project_all(records: Sequence[Recorded[E]]) -> None:
            for record in records:
                project_one(record.event, record)

        return projects(event_class)(project_all)

    return register
