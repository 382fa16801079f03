"""View-only pages, and the buttons on them that lead to operations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from django.contrib import messages
from django.contrib.admin.utils import quote, unquote
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import Http404, HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.template.response import TemplateResponse
from django.urls import URLPattern, path, reverse
from django.utils import timezone
from unfold.admin import ModelAdmin

from flexledger.core.errors import Refusal
from flexledger.interfaces.admin.forms import OperationForm
from flexledger.interfaces.admin.parts import Section

F = TypeVar("F", bound=Callable[..., str | HttpResponseBase])

_PROBLEMS_SHOWN = 200


@dataclass(frozen=True)
class Call:
    """One use of an operation: who, when, and on what."""

    request: HttpRequest
    record: Any
    now: datetime


@dataclass(frozen=True)
class _Operation:
    title: str
    permission: str
    explain: str
    form: type[OperationForm] | None
    when: Callable[[Any], object]
    on_list: bool


def operation(
    title: str,
    *,
    permission: str,
    explain: str = "",
    form: type[OperationForm] | None = OperationForm,
    when: Callable[[Any], object] = lambda record: True,
    on_list: bool = False,
) -> Callable[[F], F]:
    """Give a method a button, on a record's page or on the list, that leads to a form.

    On POST the method gets a `Call` and the form's values, and gives a message or a response. With no form it only
    reads, and is called at once. `when` hides the button; it is the operation that enforces the rule.
    """

    def mark(method: F) -> F:
        method.operation = _Operation(title, permission, explain, form, when, on_list)  # type: ignore[attr-defined]
        return method

    return mark


def needs(permission: str) -> Callable[..., bool]:
    """The `has_…_permission` of an action on selected rows."""
    return lambda _, request, *record: bool(request.user.has_perm(permission))


class ViewOnlyAdmin(ModelAdmin):
    list_before_template = change_form_outer_before_template = "flexledger/buttons.html"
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

    def _operations(self) -> dict[str, _Operation]:
        members = {name: member for cls in reversed(type(self).__mro__) for name, member in vars(cls).items()}
        found = {name: getattr(member, "operation", None) for name, member in members.items()}
        return {name: each for name, each in found.items() if isinstance(each, _Operation)}

    def _route(self, name: str) -> str:
        return f"{self.opts.app_label}_{self.opts.model_name}_{name}"

    def url(self, name: str, record: Model | None = None) -> str:
        return reverse(f"admin:{self._route(name)}", args=[] if record is None else [quote(record.pk)])

    def get_urls(self) -> list[URLPattern]:
        own = [
            path(
                f"{name}/" if each.on_list else f"<str:object_id>/{name}/",
                self.admin_site.admin_view(partial(self._carry_out, name=name)),
                name=self._route(name),
            )
            for name, each in self._operations().items()
        ]
        return [*own, *super().get_urls()]

    def _buttons(self, request: HttpRequest, record: Model | None) -> list[tuple[str, str]]:
        return [
            (each.title, self.url(name, record))
            for name, each in self._operations().items()
            if each.on_list == (record is None) and request.user.has_perm(each.permission) and each.when(record)
        ]

    def changelist_view(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        return super().changelist_view(request, {**(extra_context or {}), "buttons": self._buttons(request, None)})

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        context |= {
            "sections": self.sections(context["original"]),
            "buttons": self._buttons(request, context["original"]),
        }
        return super().render_change_form(request, context, *args, **kwargs)

    def viewed(self, request: HttpRequest, object_id: object) -> Any:
        """The record behind a page of this admin's own, if the user may see it."""
        if not self.has_view_permission(request):
            raise PermissionDenied
        record = self.get_object(request, unquote(str(object_id)))
        if record is None:
            raise Http404
        return record

    def page(self, request: HttpRequest, title: str, **context: Any) -> HttpResponse:
        context |= {**self.admin_site.each_context(request), "title": title, "opts": self.opts}
        return TemplateResponse(request, "flexledger/page.html", context)

    def do_each(self, request: HttpRequest, records: Iterable[Any], act: Callable[[Any], object], *, done: str) -> None:
        """For an action on selected rows. Each is its own operation, so one refusal stops no other."""
        succeeded, refused = 0, []
        for record in records:
            try:
                act(record)
                succeeded += 1
            except Refusal as refusal:
                refused.append(f"{record}: {str(refusal).removeprefix(f'{record}: ')}")
        messages.success(request, f"{succeeded:,} {done}; {len(refused):,} refused.")
        for text in refused[:10]:
            messages.error(request, text)

    def _carry_out(self, request: HttpRequest, object_id: str | None = None, *, name: str) -> HttpResponseBase:
        asked = self._operations()[name]
        if not request.user.has_perm(asked.permission):
            raise PermissionDenied
        record = None if object_id is None else self.viewed(request, object_id)
        back = redirect(self.url("changelist" if record is None else "change", record))
        posted = (request.POST, request.FILES) if request.method == "POST" else ()
        form = asked.form(*posted, record=record) if asked.form else None
        if form is None or form.is_valid():
            try:
                outcome = getattr(self, name)(
                    Call(request, record, timezone.now()), **(form.cleaned_data if form else {})
                )
            except Refusal as refusal:
                if form is None:
                    messages.error(request, str(refusal))
                    return back
                _show(refusal, form)
            else:
                if isinstance(outcome, HttpResponseBase):
                    return outcome
                messages.success(request, outcome)
                return back
        return self.page(request, asked.title, explanation=asked.explain, form=form, original=record)


def _show(refusal: Refusal, form: OperationForm) -> None:
    """Beside its field, if a problem's place is one."""
    for problem in refusal.problems[:_PROBLEMS_SHOWN]:
        field = problem.place if problem.place in {each.name for each in form.visible_fields()} else None
        form.add_error(field, str(problem).removeprefix(f"{field}: "))
    if more := refusal.unlisted + len(refusal.problems[_PROBLEMS_SHOWN:]):
        form.add_error(None, f"and {more:,} more")
