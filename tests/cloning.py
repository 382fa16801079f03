"""Growing any table to any size in a few statements, by copying rows that operations made.

The copies are for counting queries and timing pages. They go round the log, so nothing should be rebuilt or verified
after them.

    cloner = Cloner()
    cloner.grow(Award, 1_000)  # Each has its own zone, dispatch group and units, and its original's provider.
    cloner.grow(Instruction, 1_000, among=Instruction.objects.filter(group=group), distinct=False)  # All in that group.
"""

from collections import Counter

from django.apps import apps
from django.contrib.auth.models import User
from django.db import connection, models

from flexledger.eventlog.models import MARKET, Record
from flexledger.insight.models import Summary
from flexledger.registry.models import Provider

_READ_FROM_THE_LOG = {"Proposal", "Charges", "AwardResult", "Statement", "EventReport", "Version"}
"""Their ids are positions, and part of each is read from its event, so the event is copied too."""

_SUPERSEDED = {"is_latest": "FALSE", "superseded_by": "original.id"}
"""Only one version of a thing is the latest."""

_MOST_ORIGINALS = 8


def tables():
    """Every table of the market's that has rows."""
    own = (model for model in apps.get_models() if model.__module__.startswith("flexledger."))
    return [model for model in own if model._base_manager.exists()]


def _unique_sets(model):
    """Only one list of a zone's needs is in force, so another list would add no row to any page."""
    named = [each.fields for each in model._meta.constraints if isinstance(each, models.UniqueConstraint)]
    alone = [[field] for field in model._meta.concrete_fields if field.unique]
    return alone + [[model._meta.get_field(name) for name in names if name != "list_id"] for names in named]


def _told_apart_by(model):
    """A row with nothing of its own to vary, such as a zone's need in an auction, needs its own last relative."""
    return {each[-1].related_model for each in _unique_sets(model) if all(field.is_relation for field in each)}


def _varied(field, column, serial):
    if isinstance(field, models.IntegerField):
        return f"{column} + {serial} * 1000"
    if isinstance(field, models.DateTimeField):
        if connection.vendor == "postgresql":
            return f"{column} - {serial} * INTERVAL '1 day'"
        return f"datetime({column}, '-' || {serial} || ' days')"
    if isinstance(field, models.DateField):  # In steps of five, since the originals may be consecutive days.
        if connection.vendor == "postgresql":
            return f"{column} - 5 * CAST({serial} AS INTEGER)"
        return f"date({column}, '-' || (5 * {serial}) || ' days')"
    if field.name == "month":
        return f"(2030 + {serial} / 12 %% 170) || '-' || substr(CAST(101 + {serial} %% 12 AS TEXT), 2)"
    return f"substr({column}, 1, {field.max_length - 7}) || '-' || {serial}"


class Cloner:
    """Copy number `k` of a row has the row's id plus `k` steps, so copies that share a number refer to each other."""

    def __init__(self):
        self._steps, self._last_copy, self._made = {}, Counter(), Counter()

    def grow(self, model, rows, *, among=None, **how):
        """Add copies until the model, or the queryset `among`, has at least that many rows."""
        among = self._everything(model) if among is None else among
        self.add(among, rows - among.count(), **how)
        assert among.count() >= rows, f"the copies of {model.__name__} are not among the rows asked for"

    def add(self, among, copies, *, distinct=True, share=(Provider,), spread=None):
        """Add that many copies, taking the first few originals of a queryset in turn.

        With `distinct`, a copy refers to copies of all that its original refers to, except models in `share`.
        Without, it refers to the same rows as its original, so it lengthens their lists of children or versions.
        `spread` gives columns, of any table, new values as SQL in `original` and `k`.
        """
        if copies <= 0:
            return
        model = among.model
        step = self._step(model)
        originals = list((among.filter(pk__lt=step) if step else among).order_by("pk")[:_MOST_ORIGINALS])
        assert originals, f"there is no {model.__name__} to copy"
        first, own = self._last_copy[model] + 1, set() if distinct else _told_apart_by(model)
        for index, original in enumerate(originals[:copies]):
            family = {}
            self._gather(original, family, lambda related: (distinct or related in own) and related not in share)
            for row in family.values():
                self._step(type(row))
            for row in family.values():
                self._copy(row, family, range(first + index, first + copies, len(originals)), distinct, spread or {})

    def _everything(self, model):
        return Record.objects.in_chain(MARKET) if model is Record else model._base_manager.all()

    def _step(self, model):
        """A power of two above every original id, which keeps whatever an id's low bits mean. Text keys have none."""
        if model.__name__ in _READ_FROM_THE_LOG:
            return self._step(Record)
        if model not in self._steps:
            key = model._meta.pk
            if key.is_relation:
                self._steps[model] = self._step(key.related_model)
            elif isinstance(key, models.IntegerField):
                last = self._everything(model).aggregate(last=models.Max("pk"))["last"] or 0
                last = 0 if model is Summary else last  # Its id is a hash, which leaves room between any two.
                # A provider's id is also a chain's, which has few bits.
                self._steps[model] = max(1 << last.bit_length(), 64 if model in (Provider, User) else 4096)
            else:
                self._steps[model] = None
        return self._steps[model]

    def _gather(self, row, family, is_copied):
        """The row, what it refers to, and the rows that are part of it, such as an award's group and its members."""
        model = type(row)
        if (model, row.pk) in family:
            return
        family[model, row.pk] = row
        relatives = [Record.objects.get(id=row.pk)] if model.__name__ in _READ_FROM_THE_LOG else []
        for field in model._meta.get_fields():
            if field.many_to_many and field.concrete and model is not User:
                relatives += field.remote_field.through._base_manager.filter(**{field.m2m_field_name(): row})
            elif field.one_to_one or (field.many_to_one and is_copied(field.related_model)):
                relatives.append(getattr(row, field.name, None))
        for relative in filter(None, relatives):
            self._gather(relative, family, is_copied)

    def _copy(self, row, family, numbers, distinct, spread):
        model, quote = type(row), connection.ops.quote_name
        values = {field: f"original.{quote(field.column)}" for field in model._meta.concrete_fields}
        moved = {
            field: f"{column} + k * {step}"
            for field, column in values.items()
            if (target := field.related_model or (field.primary_key and model))
            and (target, getattr(row, field.attname)) in family
            and (step := self._step(target))
        }
        if model is Record:
            moved[model._meta.get_field("position")] = moved[model._meta.pk]
        serial = f"({self._made[model] + 1} + (k - {numbers[0]}) / {numbers.step})"
        for fields in _unique_sets(model):
            if not moved.keys() & set(fields):
                free = [field for field in fields if not field.is_relation and not field.choices]
                varied = free if distinct else [min(free, key=lambda field: field.name == "month")]
                moved |= {field: _varied(field, values[field], serial) for field in varied}
        moved = {field: spread[field.column] for field in values if field.column in spread} | moved
        if not distinct:
            moved |= {field: _SUPERSEDED[field.name] for field in values if field.name in _SUPERSEDED}
        table, key = quote(model._meta.db_table), model._meta.pk
        # The log refuses even an attempt to write over an event, so ON CONFLICT will not do.
        is_new = f"NOT EXISTS (SELECT 1 FROM {table} made WHERE made.{quote(key.column)} = {moved[key]})"
        columns = ", ".join(quote(field.column) for field in values)
        with connection.cursor() as cursor:
            cursor.execute(
                f"WITH RECURSIVE copies(k) AS (SELECT CAST({numbers[0]} AS BIGINT) "
                f"UNION ALL SELECT k + {numbers.step} FROM copies WHERE k < {numbers[-1]}) "
                f"INSERT INTO {table} ({columns}) SELECT {', '.join((values | moved).values())} "
                f"FROM {table} original, copies WHERE {values[key]} = %s AND {is_new}",
                [row.pk],
            )
        self._last_copy[model] = max(self._last_copy[model], numbers[-1])
        self._made[model] += len(numbers)
