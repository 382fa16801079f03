"""Any list as CSV: the rows that its search and filters leave, in its order, with its columns as people see them."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from html import unescape
from typing import Any

from django.contrib import messages
from django.contrib.admin.options import IncorrectLookupParameters
from django.contrib.admin.utils import label_for_field, lookup_field
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.urls import URLPattern, path
from django.utils.html import strip_tags
from django.utils.safestring import SafeData
from django.utils.text import capfirst, slugify

from flexledger.background import kinds
from flexledger.console.base.background import left_to_worker
from flexledger.console.base.parts import plain
from flexledger.console.base.searching import Searchable
from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal
from flexledger.web import downloads

MOST_ROWS = 500_000

_POUNDS = re.compile(r"([-−]?)£([\d,]+\.\d+)")


class Exportable(Searchable):
    def get_urls(self) -> list[URLPattern]:
        route = f"{self.opts.app_label}_{self.opts.model_name}_csv"
        return [path("list.csv", self.admin_site.admin_view(self._export), name=route), *super().get_urls()]

    def changelist_view(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        export_url = f"{request.path}list.csv?{request.GET.urlencode()}".rstrip("?")
        return super().changelist_view(request, {**(extra_context or {}), "export_url": export_url})

    def _export(self, request: HttpRequest) -> HttpResponseBase:
        if not self.has_view_permission(request):
            raise PermissionDenied
        try:
            return _as_csv(request, self.get_changelist_instance(request))
        except IncorrectLookupParameters:
            messages.error(request, "That list has no such filter or page.")
        except Refusal as refusal:
            messages.error(request, str(refusal))
        return redirect(f"admin:{self.opts.app_label}_{self.opts.model_name}_changelist")


def _as_csv(request: HttpRequest, changelist: Any) -> HttpResponseBase:
    pages, rows = changelist.model_admin, changelist.queryset
    if rows.order_by()[MOST_ROWS:].exists():
        raise Refusal(f"an export holds at most {MOST_ROWS:,} rows: search or filter the list first")
    title = f"Download {pages.opts.verbose_name_plural} as CSV"
    if later := left_to_worker(request, title, is_large=kinds.LIST_EXPORT.is_large(rows)):
        return later
    names = [name for name in changelist.list_display if name != "action_checkbox"]

    def lines() -> Iterator[list[object]]:
        for record in rows.iterator(chunk_size=2_000):
            yield [_cell(name, record, pages) for name in names]

    header = [capfirst(str(label_for_field(name, pages.model, pages))) for name in names]
    return downloads.streamed_csv(f"{slugify(pages.opts.verbose_name_plural)}.csv", header, lines())


def shown_value(name: str, record: Model, pages: Any) -> object:
    """What a list has in this column."""
    field, _, value = lookup_field(name, record, pages)
    return dict(field.flatchoices).get(value, value) if field is not None and field.choices else plain(value)


def _cell(name: str, record: Model, pages: Any) -> object:
    field, _, value = lookup_field(name, record, pages)
    if field is not None and field.choices:
        return dict(field.flatchoices).get(value, value)
    if isinstance(value, date):
        return london_text(value) if isinstance(value, datetime) else value.isoformat()
    if isinstance(value, SafeData):
        value = unescape(strip_tags(str(value)))
    # A spreadsheet can add up -3.50, but would have to be given -£3.50 as text.
    if field is None and isinstance(value, str) and (amount := _POUNDS.fullmatch(value)):
        return f"{'-' if amount[1] else ''}{amount[2].replace(',', '')}"
    return plain(value)
