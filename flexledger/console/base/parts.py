"""Tables, columns and links for admin pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Literal
from urllib.parse import urlencode

from django.contrib import admin
from django.db.models import Model
from django.urls import reverse
from django.utils.html import format_html, format_html_join

from flexledger.core.calendar import london_text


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


def column(path: str, description: str, write: Callable[[Any], object]) -> Any:
    """A column or field that shows an attribute in people's units, and sorts by it."""

    @admin.display(description=description, ordering=path.replace(".", "__"))
    def show(_: object, record: Model) -> object:
        value = attrgetter(path)(record)
        return None if value is None else write(value)

    return show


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
