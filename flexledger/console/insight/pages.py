"""The page of each of insight's tables, and its downloads."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib.admin import site
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from django.urls import URLPattern, path, reverse
from django.utils import timezone
from django.utils.html import format_html

from flexledger.background import kinds
from flexledger.console.base.background import left_to_worker
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import Section, Tile, badge, link, link_to
from flexledger.console.base.pickers import PROVIDER, UNIT, ZONE, PickerField
from flexledger.core.errors import Refusal
from flexledger.core.values import Name
from flexledger.insight import showing
from flexledger.insight.periods import RegulatoryYear, year_name
from flexledger.insight.queries import figures, names
from flexledger.insight.queries.figures import FILTERS, Answer, Line, Question
from flexledger.insight.queries.names import BREAKDOWNS
from flexledger.insight.tables import NEED, RELIABILITY, SPEND, TABLES, Table
from flexledger.registry.models import Zone
from flexledger.web import downloads
from flexledger.web.fields import DateField, ParsedField, set_choices


def _box(hint: str) -> dict[str, Any]:
    return {"required": False, "widget": forms.TextInput({"placeholder": hint})}


class QuestionForm(OperationForm):
    by = forms.ChoiceField(label="A row for each", required=False)
    year = ParsedField(RegulatoryYear, label="Regulatory year", **_box("Such as 2026/27"))
    first_day = DateField(label="Or from", **_box("Such as 1 Jan 2026"))
    last_day = DateField(label="To", **_box("Such as 31 Jan 2026"))
    zone = PickerField(ZONE, **_box("Any"))
    licence_area = forms.ChoiceField(required=False)
    grid_supply_point = ParsedField(Name, **_box("Any"))
    constraint_trigger = forms.ChoiceField(required=False)
    product = forms.ChoiceField(required=False)
    provider = PickerField(PROVIDER, **_box("Any"))
    unit = PickerField(UNIT, **_box("Any"))
    without = forms.MultipleChoiceField(required=False, widget=forms.MultipleHiddenInput)
    sort = forms.CharField(required=False, widget=forms.HiddenInput)

    def adapt(self, table: Table) -> None:
        fields, filters = self.fields, figures.filters_of(table)
        set_choices(fields["by"], ((name, BREAKDOWNS[name].heading) for name in table.breakdowns))
        set_choices(fields["product"], [("", "Any"), *names.products().items()])
        set_choices(fields["without"], ((name, name) for name in filters))
        for name in ("licence_area", "constraint_trigger"):
            used = Zone.objects.exclude(**{name: ""}).values_list(name, name).distinct().order_by(name)
            set_choices(fields[name], [("", "Any"), *used])
        for name in set(FILTERS) - set(filters):
            del fields[name]
        for field in fields.values():
            field.help_text = ""


def url_of(table: Table, **asked: Any) -> str:
    query = urlencode({name: value for name, value in asked.items() if value}, doseq=True)
    return f"{reverse(f'insight-{table.name}')}?{query}".rstrip("?")


class _Page:
    def __init__(self, request: HttpRequest, answer: Answer, number: int) -> None:
        self.request, self.answer, self.number = request, answer, number
        self.question, self.table = answer.question, answer.question.table
        self.asked: dict[str, Any] = {name: values for name, values in request.GET.lists() if any(values)}
        self.asked.pop("page", None)

    def _narrowed(self, line: Line, table: Table, by: str) -> str:
        own = self.question.by
        asked = {**self.asked, "by": by, "sort": ""}
        if BREAKDOWNS[own].is_time:
            return url_of(table, **asked | {"year": "", "first_day": line.days.first, "last_day": line.days.last})
        if not line.named.ref:
            return url_of(table, **asked | {"without": [*asked.get("without", ()), own]})
        return url_of(table, **asked | {own: line.named.ref})

    def _row(self, line: Line) -> list[Any]:
        cells: list[object] = list(showing.texts(self.answer, line.values))
        if line.values.get("concern"):
            cells[-1] = badge(cells[-1], "warning")
        if record := self.question.by == "record" and line.named.record:
            may_see = self.request.user.has_perm(f"{record._meta.app_label}.view_{record._meta.model_name}")
            return [link(record, line.named.name) if may_see else line.named.name, *cells, ""]
        closer = "month" if self.question.by != "month" else "provider" if self.table is RELIABILITY else "zone"
        records = self._narrowed(line, self.table if "record" in self.table.breakdowns else NEED, "record")
        return [link_to(self._narrowed(line, self.table, closer), line.named.name), *cells, link_to(records, "Records")]

    def _header(self) -> Iterator[str]:
        yield BREAKDOWNS[self.question.by].heading
        for column in self.table.columns:
            sort = column.name if self.question.sort == f"-{column.name}" else f"-{column.name}"
            arrow = {column.name: " ↑", f"-{column.name}": " ↓"}.get(self.question.sort, "")
            url = url_of(self.table, **self.asked | {"sort": sort})
            yield link_to(url, column.heading + arrow) if column.adds else column.heading
        yield "See"

    def _section(self) -> Section:
        answer, title = self.answer, f"By {BREAKDOWNS[self.question.by].heading.lower()}"
        if not answer.lines:
            return Section(title, note=f"There is nothing to show. {showing.freshness(answer.as_at)}")
        total: list[Any] = [
            format_html("<strong>{}</strong>", text) for text in ["All", *showing.texts(answer, answer.total), ""]
        ]
        header, rows = list(self._header()), list(map(self._row, answer.lines))
        # A column that is blank throughout, such as the budget of a month, would only crowd the rest.
        kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
        shown = [[row[index] for index in kept] for row in (*rows, total)]
        note = showing.freshness(answer.as_at)
        return Section(title, [header[index] for index in kept], shown, note=note, figure=showing.chart(answer))

    def _tiles(self) -> Iterator[Tile]:
        total = self.answer.total
        texts = {each.name: each.text(total[each.name]) for each in self.table.columns}
        for column in map(self.table.column, self.table.headlines):
            if (value := total[column.name]) is None or isinstance(value, str):
                continue
            if column.name == "left":
                title, note = "Over budget" if value < 0 else "Under budget", f"The forecast, against {texts['budget']}"
                yield Tile(title, texts["left"].lstrip("-"), note, tone="bad" if value < 0 else "plain")
            else:
                note = f"Of {texts['assessed_mwh']} assessed" if column.name == "delivered_mwh" else ""
                yield Tile(column.heading, texts[column.name], note)

    def context(self) -> dict[str, Any]:
        days, here = self.question.days, url_of(self.table, **self.asked)
        base, _, query = here.partition("?")
        buttons = [(f"Download as {name}", f"{base}table.{name.lower()}?{query}") for name in ("xlsx", "CSV")]
        if self.table is RELIABILITY and self.request.user.has_perm("metering.view_unitday"):
            buttons.append(("Meters that are silent now", reverse("silent-meters")))
        if self.table is SPEND and self.request.user.has_perm("insight.change_budget"):
            buttons.append(("Set a budget", reverse("admin:insight_budget_set_budget")))
        turns = [("Previous rows", self.number - 1)] * (self.number > 1)
        turns += [("Next rows", self.number + 1)] * self.answer.has_more
        year = f"{year_name(days.whole_years[0])}: " if len(days.whole_years) == 1 else ""
        lacking = (
            f", with no {BREAKDOWNS[name].heading.lower()}" for name, key in self.question.only.items() if not key
        )
        return {
            "subtitle": f"{year}{days}{''.join(lacking)}",
            "buttons": buttons,
            "tiles": list(self._tiles()),
            "sections": [self._section()],
            "turns": [(text, url_of(self.table, **self.asked, page=number)) for text, number in turns],
            "columns": self.table.columns,
        }


def _question(form: QuestionForm, table: Table) -> Question | None:
    try:
        return figures.ask(table, **form.cleaned_data, now=timezone.now()) if form.is_valid() else None
    except Refusal as refusal:
        form.show(refusal)
        return None


def table_page(request: HttpRequest, table: Table, suffix: str = "") -> HttpResponse:
    if not request.user.has_perm(table.permission):
        raise PermissionDenied
    form = QuestionForm(request.GET, record=table)
    question = _question(form, table)
    context: dict[str, Any] = {"explanation": table.about, "form": form}
    if question and suffix:
        return _download(request, question, suffix)
    if question:
        number = figures.page_number(request.GET.get("page", ""))
        context |= _Page(request, figures.answer(question, page=number), number).context()
    context |= site.each_context(request) | {"title": table.title}
    return TemplateResponse(request, "flexledger/insight.html", context, status=200 if question else 400)


def _download(request: HttpRequest, question: Question, suffix: str) -> HttpResponse:
    title = f"Download {question.table.title.lower()} as {suffix}"
    if later := left_to_worker(request, title, is_large=kinds.INSIGHT.is_large(question)):
        return later
    answer = figures.answer(question, page=None)
    name = f"{question.table.name}-by-{question.by}-{question.days.first}-to-{question.days.last}.{suffix}"
    return downloads.sheet(name, showing.sheet_header(answer), showing.sheet_rows(answer))


def routes() -> Iterator[URLPattern]:
    view = site.admin_view(table_page)
    for name, table in TABLES.items():
        yield path(f"insight/{name}/", view, {"table": table}, name=f"insight-{name}")
        for suffix in ("csv", "xlsx"):
            options = {"table": table, "suffix": suffix}
            yield path(f"insight/{name}/table.{suffix}", view, options, name=f"insight-{name}-{suffix}")
