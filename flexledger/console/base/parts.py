"""Tables, columns and links for admin pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from operator import attrgetter
from typing import Any, Literal
from urllib.parse import urlencode

from django.contrib import admin
from django.db.models import Model
from django.db.models.expressions import Combinable
from django.urls import reverse
from django.utils.html import format_html, format_html_join

from flexledger.core.calendar import london_text
from flexledger.web.times import length_text


@dataclass(frozen=True)
class Section:
    """A table on a page. Its first `left` columns are text and the rest are figures."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    left: int = 1
    note: str = ""
    figure: str = ""
    """A chart or other markup, made with `format_html` or a template, to go above the table."""


Tone = Literal["plain", "good", "info", "warning", "bad"]


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: object
    note: object = ""
    url: str = ""
    tone: Tone = "plain"


def badge(text: object, tone: Tone = "plain") -> str:
    return format_html('<span class="fl-badge fl-{}">{}</span>', tone, text)


def deadline_badge(due_at: datetime, now: datetime) -> str:
    if due_at <= now:
        return badge(f"{length_text(now - due_at)} late", "bad")
    return badge(f"In {length_text(due_at - now)}", "warning" if due_at - now <= timedelta(days=1) else "plain")


def computed(description: str, write: Callable[[Any], object], *, order_by: str | Combinable | None = None) -> Any:
    """A column or field that is worked out from the whole record."""
    return admin.display(description=description, ordering=order_by)(lambda _, record: write(record))


def unsorted(path: str, description: str, write: Callable[[Any], object]) -> Any:
    """For an attribute that the database cannot sort by."""
    return computed(description, lambda record: None if (value := attrgetter(path)(record)) is None else write(value))


def column(path: str, description: str, write: Callable[[Any], object], *, order_by: Combinable | None = None) -> Any:
    """A column or field that shows an attribute in people's units, and sorts by it."""
    return admin.display(unsorted(path, description, write), ordering=order_by or path.replace(".", "__"))


def instant(path: str, description: str) -> Any:
    return column(path, description, lambda at: format_html("<time>{}</time>", london_text(at)))


def link(record: Model, text: object = None) -> str:
    url = reverse(f"admin:{record._meta.app_label}_{record._meta.model_name}_change", args=[record.pk])
    return link_to(url, record if text is None else text)


def link_to(url: str, text: object) -> str:
    return format_html('<a class="fl-link" href="{}">{}</a>', url, text)


def list_link(model: type[Model], text: object, **filters: object) -> str:
    url = reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist")
    return link_to(f"{url}?{urlencode(filters)}", text)


def joined(parts: Sequence[object], separator: str = ", ") -> str:
    return format_html_join(separator, "{}", ([part] for part in parts))


def plain(value: object) -> object:
    return ("yes" if value else "no") if isinstance(value, bool) else value
