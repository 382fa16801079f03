"""A page for each return: its dates, a preview, and the downloads."""

from datetime import datetime
from functools import partial
from itertools import islice

from django.contrib import messages
from django.contrib.admin import site
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.template.response import TemplateResponse
from django.urls import path
from django.utils import timezone

from flexledger.background import kinds
from flexledger.console.base.background import left_to_worker
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import Section
from flexledger.core.calendar import date_text, london_date, london_text
from flexledger.core.errors import Refusal
from flexledger.core.tables.sheets import cell_text
from flexledger.core.text import count
from flexledger.returns import RETURNS
from flexledger.returns.base import FILE_TYPES, Dates, Return
from flexledger.web import downloads
from flexledger.web.fields import DateField

_PREVIEWED = 20


class DatesForm(OperationForm):
    first = DateField(label="First day")
    last = DateField(label="Last day")

    def dates(self) -> Dates | None:
        try:
            return Dates(**self.cleaned_data) if self.is_valid() else None
        except Refusal as refusal:
            self.show(refusal)
            return None


def _named(dates: Dates) -> str:
    return f"{date_text(dates.first)} to {date_text(dates.last)}"


def _preview(table: Return, dates: Dates) -> Section:
    rows = list(islice(table.rows(dates, now=timezone.now()), _PREVIEWED + 1))
    shown = [[london_text(c) if isinstance(c, datetime) else cell_text(c) for c in row] for row in rows[:_PREVIEWED]]
    note = f"The first {_PREVIEWED} rows." if rows[_PREVIEWED:] else f"It has {count(len(rows), 'row')}."
    return Section(f"Preview of {_named(dates)}", table.header, shown, left=len(table.header), note=note)


def _download(request: HttpRequest, table: Return, dates: Dates, file_type: str) -> HttpResponseBase:
    try:
        is_large = kinds.RETURN.is_large(table, dates)
        later = left_to_worker(request, f"{table.title}, {_named(dates)}", is_large=is_large)
        return later or downloads.return_file(request, table, dates, file_type, now=timezone.now())
    except Refusal as refusal:
        messages.error(request, str(refusal))
        return redirect(f"{request.path}?first={dates.first}&last={dates.last}")


def page(request: HttpRequest, table: Return) -> HttpResponseBase:
    if not request.user.has_perm(table.permission):
        raise PermissionDenied
    usual = table.usual_dates(london_date(timezone.now()))
    form = DatesForm(request.GET or None, initial={"first": str(usual.first), "last": str(usual.last)})
    dates = form.dates()
    if dates and (file_type := request.GET.get("file_type", "")) in FILE_TYPES:
        return _download(request, table, dates, file_type)
    context = {
        "title": table.title,
        "explanation": table.about,
        "form": form,
        "preview": [_preview(table, dates)] if dates else [],
        "sections": [Section("Columns", ["Column", "Holds"], list(table.columns.items()), left=2)],
    }
    return TemplateResponse(request, "returns/return.html", site.each_context(request) | context)


urlpatterns = [
    path(f"{name}/", site.admin_view(partial(page, table=table)), name=f"return-{name}")
    for name, table in RETURNS.items()
]
