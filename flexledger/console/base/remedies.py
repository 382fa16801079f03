"""Tables of what is wrong, in which each row ends with the ways to put it right."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode

from django.contrib import admin
from django.db.models import Model
from django.urls import reverse

from flexledger.console.base.operations import Operation
from flexledger.console.base.parts import Section
from flexledger.core.calendar import LONDON, Span, from_minute
from flexledger.registry.models import ProviderUser


@dataclass(frozen=True)
class Remedy:
    """Someone who lacks a permission is told which role has it. With no address, it is only advice."""

    text: str
    url: str = ""
    permissions: tuple[str, ...] = ()
    is_form: bool = False
    """A form returns to the page that led to it."""


class Alerts(Section):
    """Each row has one cell more than the header: a list of remedies."""

    has_remedies = True


def alerts_in(section: Section) -> Alerts | None:
    return Alerts(**vars(replace(section, left=len(section.header) + 1))) if section.rows else None


def _may_view(model: type[Model]) -> str:
    return f"{model._meta.app_label}.view_{model._meta.model_name}"


def _pages(model: type[Model]) -> Any:
    return admin.site.get_model_admin(model)


@cache
def _operations(model: type[Model]) -> dict[str, Operation]:
    return dict(_pages(model)._operations())


def form_for(target: Model | type[Model], name: str, text: str = "", /, **values: object) -> Remedy:
    """The form of an `@operation` on a record or on a list, with these fields filled in."""
    model, record = (target, None) if isinstance(target, type) else (type(target), target)
    asked = _operations(model)[name]
    assert values.keys() <= (asked.form.base_fields.keys() if asked.form else set())
    url = _pages(model).url(name, record) + (f"?{urlencode(values)}" if values else "")
    return Remedy(text or asked.title, url, (asked.permission, _may_view(model)), is_form=True)


def buttons_of(record: Model, *names: str) -> list[Remedy]:
    """Those of these that its own page would show."""
    return [form_for(record, name) for name in names if _operations(type(record))[name].when(record)]


def page_of(record: Model, text: str) -> Remedy:
    """For a decision that needs what the record's page shows."""
    url = reverse(f"admin:{record._meta.app_label}_{record._meta.model_name}_change", args=[record.pk])
    return Remedy(text, url, (_may_view(type(record)),))


def list_of(model: type[Model], text: str, **filters: object) -> Remedy:
    return Remedy(text, f"{_pages(model).url('changelist')}?{urlencode(filters)}", (_may_view(model),))


def contact(provider_id: int, text: str = "Contact the provider") -> Remedy:
    return list_of(ProviderUser, text, provider__id__exact=provider_id)


def distinct(groups: Iterable[Iterable[Remedy]]) -> list[Remedy]:
    return list(dict.fromkeys(remedy for group in groups for remedy in group))


def typed_time(instant: datetime) -> str:
    """As a form's field takes it. The hour that comes twice in October needs its offset."""
    local = instant.astimezone(LONDON)
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return local.isoformat(" ", "minutes") if is_repeated else f"{local:%Y-%m-%d %H:%M}"


def typed_period(span: Span) -> dict[str, str]:
    return {"start": typed_time(from_minute(span.start)), "end": typed_time(from_minute(span.end))}
