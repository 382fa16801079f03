"""View-only pages, and the buttons on them that lead to operations."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from django.contrib import messages
from django.contrib.admin import site
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.options import ShowFacets
from django.contrib.admin.utils import quote, unquote
from django.core.exceptions import PermissionDenied
from django.db import OperationalError
from django.db.models import Model, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.template.response import TemplateResponse
from django.urls import URLPattern, path, reverse
from django.utils import timezone
from django.utils.http import url_has_allowed_host_and_scheme
from unfold.admin import ModelAdmin

from flexledger.background import kinds
from flexledger.background.replaying import work_behind
from flexledger.console.audit.parts import logged_at
from flexledger.console.base import lists
from flexledger.console.base.background import later, left_to_worker, page_body
from flexledger.console.base.columns import month_column, state_badge
from flexledger.console.base.export import Exportable
from flexledger.console.base.files import columns_section
from flexledger.console.base.forms import FileForm, OperationForm
from flexledger.console.base.operations import Call, Operation, staff
from flexledger.console.base.parts import Section, computed, instant
from flexledger.core.confirmation import ONLY_CHECKING, Confirmed, Unlikely
from flexledger.core.errors import Refusal
from flexledger.core.text import count
from flexledger.eventlog import outages
from flexledger.eventlog.models import Job
from flexledger.web.files import ChosenFile, chosen_file

_SELECTED_SHOWN = 20

RecordSection = Callable[[HttpRequest, Any], Section | None]
_on_every_record: list[RecordSection] = []


def on_every_record(build: RecordSection) -> RecordSection:
    """Add a section to the foot of every record's page."""
    _on_every_record.append(build)
    return build


def render_page(request: HttpRequest, title: str, **context: Any) -> HttpResponse:
    if work := work_behind(request):
        return page_body(request, work, {**context, "title": title})
    return TemplateResponse(request, "flexledger/page.html", {**context, **site.each_context(request), "title": title})


class ViewOnlyAdmin(Exportable, ModelAdmin):
    list_before_template = "flexledger/list_top.html"
    change_form_template = "flexledger/record.html"
    change_form_outer_before_template = "flexledger/buttons.html"
    change_form_outer_after_template = "flexledger/sections.html"
    show_full_result_count = False
    show_facets = ShowFacets.NEVER
    paginator = lists.ListPages
    list_per_page = 50
    ordering = ["-id"]

    # Columns that many records have.
    starts = instant("starts_at", "From")
    ends = instant("ends_at", "To")
    shown_state = computed("State", lambda row: state_badge(row.state, row.State), order_by="state")
    shown_month = month_column()
    logged = logged_at("position")

    def get_list_select_related(self, request: HttpRequest) -> Any:
        """By default, the relatives that the list shows. Django would follow every key, and theirs."""
        shown = [each.name for each in self.opts.fields if each.is_relation and each.name in self.list_display]
        return self.list_select_related or shown

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> Any:
        return lists.List

    def has_change_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    has_add_permission = has_delete_permission = has_change_permission

    def sections(self, record: Any) -> list[Section]:
        """The tables below a record's fields."""
        return []

    def _operations(self) -> dict[str, Operation]:
        members = {name: member for cls in reversed(type(self).__mro__) for name, member in vars(cls).items()}
        found = {name: getattr(member, "operation", None) for name, member in members.items()}
        usual = f"{self.opts.app_label}.change_{self.opts.model_name}"
        marked = ((name, each) for name, each in found.items() if isinstance(each, Operation))
        return {name: replace(each, permission=each.permission or usual) for name, each in marked}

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

    def response_action(self, request: HttpRequest, queryset: QuerySet) -> Any:
        """The list's own button, which alone sends `index`, first shows what a changing action is about to do."""
        action = self.get_actions(request).get(request.POST.get("action"))
        if not action:
            return super().response_action(request, queryset)
        if request.POST.get("select_across") != "1":
            queryset = queryset.filter(pk__in=request.POST.getlist(ACTION_CHECKBOX_NAME))
        if list(getattr(action[0], "allowed_permissions", ())) == ["view"]:
            return self._act(request, queryset, str(action[2]), stores=False)
        total = queryset.count()
        if "index" not in request.POST:
            if request.POST.get("shown", str(total)) == str(total):
                return self._act(request, queryset, str(action[2]), stores=True)
            messages.warning(request, "The list changed while you were looking, so nothing was done. Check it again.")
        rows = [[record] for record in queryset[:_SELECTED_SHOWN]]
        note = f"The first {_SELECTED_SHOWN} are shown." if total > _SELECTED_SHOWN else ""
        kept = ("action", "select_across", ACTION_CHECKBOX_NAME)
        return self.page(
            request,
            action[2],
            form=OperationForm(),
            carried=[*((name, value) for name in kept for value in request.POST.getlist(name)), ("shown", total)],
            warning=f"It applies to the {count(total, 'row')} that you selected.",
            back=request.get_full_path(),
            sections=[Section("Selected", rows=rows, note=note)],
        )

    def _act(self, request: HttpRequest, selected: QuerySet, title: str, *, stores: bool) -> Any:
        # Trying jobs again is one query, and must not itself wait for a job.
        is_large = self.model is not Job and kinds.SELECTION.is_large(selected)
        try:
            later = left_to_worker(request, title, is_large=is_large, stores=stores and is_large)
        except Refusal as refusal:
            messages.error(request, str(refusal))
            return redirect(request.get_full_path())
        return later or super().response_action(request, selected)

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        record = context["original"]
        common = filter(None, (build(request, record) for build in _on_every_record))
        context |= {"sections": [*self.sections(record), *common], "buttons": self._buttons(request, record)}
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
        record = context.get("original")
        record_url = self.url("change", record) if isinstance(record, self.model) else ""
        return render_page(request, title, **{"opts": self.opts, "record_url": record_url, **context})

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
        if request.method != "POST" or not (asked.form and issubclass(asked.form, FileForm)):
            return self._answer(request, asked, getattr(self, name), record, None)
        with chosen_file(request, account=staff(request).account, now=timezone.now()) as file:
            return self._answer(request, asked, getattr(self, name), record, file)

    def _answer(
        self, request: HttpRequest, asked: Operation, method: Callable[..., Any], record: Any, file: ChosenFile | None
    ) -> HttpResponseBase:
        back = return_address(request) or self.url("changelist" if record is None else "change", record)
        posted = (request.POST, request.FILES) if request.method == "POST" else ()
        form = asked.form(*posted, record=record) if asked.form else None
        if form is not None and not form.is_bound:
            form.prefill(request.GET)
        unlikely, is_busy = None, False
        call = Call(request, record, timezone.now(), _confirmed(request, file), file)
        if form is None or form.is_valid():
            values = form.cleaned_data if form else {}
            try:
                outcome = later(asked, call, form, values) or method(call, **values)
            except Unlikely as doubts:
                unlikely = doubts
            except Refusal as refusal:
                if form is None:
                    messages.error(request, str(refusal))
                    return redirect(back)
                form.show(refusal)
            except OperationalError as error:
                if form is None or not outages.is_timeout(error) or work_behind(request):
                    raise
                is_busy = True
                form.add_error(None, "The portal is busy with other work. Wait a moment, and send this again.")
            else:
                if file:
                    file.release()
                if isinstance(outcome, HttpResponseBase):
                    return outcome
                call.say_columns()
                messages.success(request, " ".join([outcome, *(form.dates_as_read() if form else ())]))
                return redirect(back)
        if isinstance(form, FileForm) and file and 0 < file.content.size <= form.max_bytes:
            # Keeping it would wait for the same lock.
            kept = file.kept if is_busy else file.keep(provider_id=form.cleaned_data.get("provider_id"))
            if kept:
                form.show_kept(kept)
        shown = self.page(
            request,
            asked.title,
            explanation=asked.explain,
            warning=asked.confirm,
            form=form,
            unlikely=unlikely,
            is_checked=unlikely and call.confirmed.only_checks,
            findings=[*call.findings, columns_section(call.columns)] if unlikely and call.columns else [],
            original=record,
            back=back,
        )
        if is_busy:
            shown.status_code, shown["Retry-After"] = 503, "1"
        return shown


def _confirmed(request: HttpRequest, file: ChosenFile | None) -> Confirmed:
    return ONLY_CHECKING if file and "dry_run" in request.POST else Confirmed.by(request.POST.get("confirmed", ""))


def return_address(request: HttpRequest) -> str:
    asked = request.GET.get("next", "")
    is_ours = asked.startswith(reverse("admin:index")) and url_has_allowed_host_and_scheme(asked, allowed_hosts=None)
    return asked if is_ours and asked.isprintable() else ""
