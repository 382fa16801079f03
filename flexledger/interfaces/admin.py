"""The admin's building blocks. Its pages only show; every change is a form that calls an operation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import Http404, HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.html import format_html
from unfold.admin import ModelAdmin

from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal


@dataclass(frozen=True)
class Section:
    """A table on a page. Its first `left` columns are text and the rest are figures."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    left: int = 1
    note: str = ""


def column(path: str, description: str, write: Callable[[Any], object]) -> Any:
    """A column or field that shows an attribute in people's units, and sorts by it."""

    @admin.display(description=description, ordering=path.replace(".", "__"))
    def show(_: object, record: Model) -> object:
        value = attrgetter(path)(record)
        return None if value is None else write(value)

    return show


def instant(path: str, description: str) -> Any:
    return column(path, description, london_text)


def link(record: Model, text: object = None) -> str:
    url = reverse(f"admin:{record._meta.app_label}_{record._meta.model_name}_change", args=[record.pk])
    return link_to(url, record if text is None else text)


def link_to(url: str, text: object) -> str:
    return format_html('<a class="fl-link" href="{}">{}</a>', url, text)


def needs(permission: str) -> Callable[..., bool]:
    """An action's `has_…_permission`. Unfold can take the name itself, but checks it against the database."""
    return lambda _, request, *record: bool(request.user.has_perm(permission))


class ViewOnlyAdmin(ModelAdmin):
    change_form_outer_after_template = "flexledger/sections.html"
    show_full_result_count = False
    list_per_page = 50

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    def sections(self, record: Any) -> list[Section]:
        """The tables below a record's fields."""
        return []

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        context["sections"] = self.sections(context["original"])
        return super().render_change_form(request, context, *args, **kwargs)

    def viewed(self, request: HttpRequest, object_id: object) -> Any:
        """The record behind a page of this admin's own, if the user may see it."""
        if not self.has_view_permission(request):
            raise PermissionDenied
        record = self.get_object(request, str(object_id))
        if record is None:
            raise Http404
        return record

    def page(self, request: HttpRequest, title: str, **context: Any) -> HttpResponse:
        context |= {**self.admin_site.each_context(request), "title": title, "opts": self.opts}
        return TemplateResponse(request, "flexledger/page.html", context)

    def operation_page(
        self,
        request: HttpRequest,
        *,
        title: str,
        explanation: str,
        act: Callable[..., HttpResponse],
        form_class: type[forms.Form] = forms.Form,
    ) -> HttpResponse:
        """Ask first; on POST, call `act` with the form's values, and show any refusal on the form."""
        form = form_class(request.POST if request.method == "POST" else None)
        if form.is_valid():
            try:
                return act(**form.cleaned_data)
            except Refusal as refusal:
                form.add_error(None, str(refusal))
        return self.page(request, title, explanation=explanation, form=form)
