"""Filters and pages for lists, which stay quick and short however many rows there are.

Unfold's own filters will not do. Its range of dates leaves out the last day of a field that holds an instant, and
none of them says what is chosen, which `List.narrowed_by` shows above the rows.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import timedelta
from functools import cached_property
from typing import Any, NamedTuple

from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.core.paginator import Page, Paginator
from django.db import models
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from django.utils.text import capfirst
from unfold.views import ChangeList

from flexledger.console.base.export import MOST_ROWS
from flexledger.console.base.pickers import PICKABLE
from flexledger.core.calendar import Month, date_text, london_at, parse_date
from flexledger.core.text import words
from flexledger.eventlog.loose_text import called

_FORM = "flexledger/filter.html"
_MONTHS_OFFERED = 60
_MOST_LINKS = 8


class ListPages(Paginator):
    """It stops counting where an export would refuse, since the readings run to hundreds of millions of rows."""

    template_name = "flexledger/pagination.html"
    object_list: Any

    @cached_property
    def _counted(self) -> int:
        return int(self.object_list.order_by().values("pk")[: MOST_ROWS + 1].count())

    @cached_property
    def count(self) -> int:
        return min(self._counted, MOST_ROWS)

    @property
    def total(self) -> str:
        return f"{'More than ' if self._counted > MOST_ROWS else ''}{self.count:,}"

    def page(self, number: Any) -> Page:
        """Only the page's own rows are joined to their relatives, and not all those that come before them."""
        if self.object_list.query.distinct:  # Its subquery would have to select what it is ordered by.
            return super().page(number)
        number = self.validate_number(number)
        keys = self.object_list.values("pk")[(number - 1) * self.per_page : number * self.per_page]
        return Page(self.object_list.filter(pk__in=keys), number, self)


class Narrowing(NamedTuple):
    text: str
    without: str
    """The query string that lifts it."""


class List(ChangeList):
    def narrowed_by(self) -> Iterator[Narrowing]:
        """Each filter in force, including those that a link from another page has set."""
        unexplained = dict(self.get_filters_params())
        for spec in self.filter_specs:
            if used := [name for name in spec.expected_parameters() if any(unexplained.pop(name, ()))]:
                chosen = ", ".join(str(each["display"]) for each in spec.choices(self) if each["selected"])
                yield Narrowing(f"{capfirst(spec.title)}: {chosen}", self.get_query_string(dict.fromkeys(used)))
        for name, values in unexplained.items():
            yield Narrowing(self._explained(name, values[-1]), self.get_query_string({name: None}))

    def _explained(self, name: str, value: str) -> str:
        path, _, lookup = name.partition("__")
        field = next((each for each in self.opts.concrete_fields if path in (each.name, each.attname)), None)
        if field is None:
            return f"{words(path)}: {value}"
        if field.related_model and lookup in ("", "exact", "id__exact") and re.fullmatch("[0-9]{1,18}", value):
            value = str(field.related_model._base_manager.filter(pk=value).first() or "None")
        elif lookup not in ("", "exact"):
            value = f"{lookup.replace('__', ' ')} {value}"
        return f"{capfirst(field.verbose_name)}: {dict(field.flatchoices).get(value, value)}"


class _Form:
    """A filter drawn as a small form, which carries the list's other parameters with it."""

    template = _FORM
    expected_parameters: Any
    carried: list[tuple[str, str]]

    def has_output(self) -> bool:
        """Django ignores the parameter of a filter that it does not draw."""
        return True

    def carry(self, changelist: Any) -> None:
        own, given = self.expected_parameters(), changelist.filter_params
        self.carried = [(name, value) for name, values in given.items() if name not in own for value in values]


def _box(name: str, label: str, kind: str, value: str, display: str) -> dict[str, object]:
    return {"name": name, "label": label, "type": kind, "value": value, "selected": bool(value), "display": display}


class ChoiceFilter(_Form, admin.SimpleListFilter):
    """Links for a few choices, and a drop-down for more."""

    def __init__(self, request: HttpRequest, params: Any, model: Any, model_admin: Any) -> None:
        super().__init__(request, params, model, model_admin)
        if len(self.lookup_choices) <= _MOST_LINKS:
            self.template = admin.SimpleListFilter.template

    def choices(self, changelist: Any) -> Iterator[Any]:
        self.carry(changelist)
        values = ["", *(value for value, _ in self.lookup_choices)]
        for value, choice in zip(values, super().choices(changelist), strict=True):
            yield {**choice, "name": self.parameter_name, "value": value}

    def chosen(self) -> str | None:
        if (value := self.value()) and value not in {str(each) for each, _ in self.lookup_choices}:
            raise IncorrectLookupParameters
        return value


def by_choice(
    name: str, heading: str, options: Callable[[], Iterable[tuple[Any, str]]], matching: Callable[[str], Q]
) -> type[ChoiceFilter]:
    """The options are found for each request, since some come from the database."""

    class ByChoice(ChoiceFilter):
        title, parameter_name = heading, name

        def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[Any, str]]:
            return list(options())

        def queryset(self, request: HttpRequest, queryset: QuerySet) -> QuerySet:
            return queryset.filter(matching(value)) if (value := self.chosen()) else queryset

    return ByChoice


def by_code(path: str, heading: str, names: Mapping[Any, str]) -> type[ChoiceFilter]:
    """For a field whose codes people know by other names."""
    return by_choice(f"{path}__exact", heading, names.items, lambda code: Q((path, code)))


def by_case(name: str, heading: str, cases: Mapping[str, Q]) -> type[ChoiceFilter]:
    """For a state that no one field holds. Each case is named by a code."""
    return by_choice(name, heading, {code: words(code) for code in cases}.items, lambda code: cases[code])


class RefFilter(_Form, admin.SimpleListFilter):
    """A box in which to name one of a kind of record that is too many to list."""

    model: type[models.Model]
    paths: tuple[str, ...]

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return []

    def choices(self, changelist: Any) -> Iterator[Any]:
        self.carry(changelist)
        box = _box(str(self.parameter_name), "Ref or name", "text", self.value() or "", self.value() or "")
        yield box | {"picks": PICKABLE.get(str(self.model._meta.model_name))}

    def queryset(self, request: HttpRequest, queryset: QuerySet) -> QuerySet:
        if not (text := (self.value() or "").strip()):
            return queryset
        named = self.model._base_manager.filter(called(text))
        return queryset.filter(self.belongs_to(list(named.values_list("pk", flat=True))))

    def belongs_to(self, ids: list[int]) -> Q:
        return Q(*((f"{path}__in", ids) for path in self.paths), _connector=Q.OR)


def by_ref(heading: str, model: type[models.Model], *paths: str) -> type[RefFilter]:
    """Rows that any of the paths leads from to the record with this ref or name."""
    own = {"title": heading, "parameter_name": f"{heading}_ref", "model": model, "paths": paths}
    return type("ByRef", (RefFilter,), own)


class _FieldDropDown(_Form, admin.FieldListFilter):
    def queryset(self, request: HttpRequest, queryset: QuerySet) -> Any:
        """The form sends a blank for All."""
        self.used_parameters = {name: value for name, value in self.used_parameters.items() if value != [""]}
        return super().queryset(request, queryset)


class RelativeFilter(_FieldDropDown, admin.RelatedFieldListFilter):
    """A drop-down, for providers and other relatives that are few. For zones, units and awards there is `by_ref`."""

    def choices(self, changelist: Any) -> Iterator[Any]:
        self.carry(changelist)
        chosen = self.lookup_val or ()
        for key, name in [("", "All"), *self.lookup_choices]:
            yield {"name": self.lookup_kwarg, "value": key, "display": name, "selected": str(key) in chosen}


class MonthFilter(_FieldDropDown, admin.AllValuesFieldListFilter):
    def choices(self, changelist: Any) -> Iterator[Any]:
        self.carry(changelist)
        months = self.lookup_choices.exclude(**{self.field.name: None}).reverse()[:_MONTHS_OFFERED]
        chosen = self.lookup_val or ()
        yield {"name": self.lookup_kwarg, "value": "", "display": "All", "selected": False}
        for month in months:
            yield {"value": month, "display": Month.parse(month).name, "selected": month in chosen}


class DaysFilter(_Form, admin.SimpleListFilter):
    """From one London day to another, both included."""

    parameter_name = "first_day"
    path: str

    def __init__(self, request: HttpRequest, params: Any, model: Any, model_admin: Any) -> None:
        self.texts = {name: params.pop(name, [""])[-1] for name in self.expected_parameters()}
        super().__init__(request, params, model, model_admin)
        try:
            self.first, self.last = (parse_date(text) if text else None for text in self.texts.values())
        except ValueError:
            raise IncorrectLookupParameters from None

    def expected_parameters(self) -> list[Any]:
        return ["first_day", "last_day"]

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return []

    def choices(self, changelist: Any) -> Iterator[Any]:
        self.carry(changelist)
        for (name, text), label, day in zip(self.texts.items(), ("From", "To"), (self.first, self.last), strict=True):
            yield _box(name, label, "date", text, f"{label.lower()} {date_text(day)}" if day else "")

    def queryset(self, request: HttpRequest, queryset: QuerySet) -> QuerySet:
        # Django reads an instant, given for a date, as its date in London.
        if self.first:
            queryset = queryset.filter(**{f"{self.path}__gte": london_at(self.first)})
        if self.last:
            queryset = queryset.filter(**{f"{self.path}__lt": london_at(self.last + timedelta(days=1))})
        return queryset


def by_days(path: str, heading: str) -> type[DaysFilter]:
    return type("ByDays", (DaysFilter,), {"title": heading, "path": path})


admin.FieldListFilter.register(lambda field: field.many_to_one, RelativeFilter, take_priority=True)
admin.FieldListFilter.register(lambda field: field.name == "month", MonthFilter, take_priority=True)
