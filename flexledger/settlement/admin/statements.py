import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import F, Q, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path, reverse
from django.utils import timezone

from flexledger.core.calendar import Month, Span, from_minute, london_text, parse_instant
from flexledger.core.errors import Refusal, Unknown
from flexledger.core.money import pounds
from flexledger.core.power import format_mw, parse_watts
from flexledger.dispatch.admin.parts import reason_field, time_field
from flexledger.eventlog import jobs
from flexledger.eventlog.admin import logged_at, staff
from flexledger.interfaces import pdf
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    Section,
    Tile,
    column,
    instant,
    link,
    link_to,
    list_link,
    operation,
)
from flexledger.interfaces.admin.columns import month_column
from flexledger.interfaces.admin.fields import beside
from flexledger.interfaces.admin.headlines import HeadlinedAdmin, Headlines
from flexledger.interfaces.admin.times import readable
from flexledger.interfaces.downloads import attachment
from flexledger.registry.models import Unit
from flexledger.rules.formats import display
from flexledger.rules.formats.case import write_case
from flexledger.rules.recovery import Rebound
from flexledger.settlement import operations, queries, reports
from flexledger.settlement.admin import losses, month_end, working
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.invoices.printing import statement_pdf
from flexledger.settlement.models import AwardResult, MonthFigures, Statement
from flexledger.settlement.operations import revisions
from flexledger.settlement.queries.changes import changes_in

_AWARDS_SHOWN = 100


class VersionFilter(admin.SimpleListFilter):
    title = "version"
    parameter_name = "versions"
    latest = Q(superseded_by=None)

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("latest", "Latest"), ("all", "All")]

    def value(self) -> str:
        return "all" if super().value() == "all" else "latest"

    def choices(self, changelist: Any) -> Iterator[Any]:
        return iter(list(super().choices(changelist))[1:])

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        return queryset if self.value() == "all" else queryset.filter(self.latest)


class FiguresAdmin(HeadlinedAdmin):
    availability = column("availability_pence", "Availability", pounds)
    utilisation = column("utilisation_pence", "Utilisation", pounds)
    logged = logged_at("id")
    period = month_column()

    def _headlines(self, request: HttpRequest, figures: MonthFigures, results: Iterable[AwardResult]) -> Headlines:
        tiles = [
            Tile("Total before VAT", pounds(figures.total_pence), Month.parse(figures.month).name),
            Tile("Availability", pounds(figures.availability_pence)),
            Tile("Utilisation", pounds(figures.utilisation_pence)),
        ]
        return losses.headlines(request, tiles, results)

    @admin.display(description="Total before VAT", ordering=F("availability_pence") + F("utilisation_pence"))
    def total(self, figures: MonthFigures) -> str:
        return pounds(figures.total_pence)

    @admin.display(description="Calculated from")
    def calculated_from(self, figures: MonthFigures) -> str:
        return f"Market position {figures.market_position:,}; readings position {figures.readings_position:,}"

    @admin.display(description="Replaced by")
    def replaced_by(self, figures: MonthFigures) -> str | None:
        return None if figures.superseded_by is None else link(self.model(id=figures.superseded_by), "A later version")


class CloseForm(OperationForm):
    month = ParsedField(Month.parse, initial=lambda: str(Month.containing(timezone.now()).plus(-1)))


@admin.register(Statement)
class StatementAdmin(FiguresAdmin):
    list_display = ["provider", "period", "version", "availability", "utilisation", "total", "notes"]
    list_select_related = ["provider"]
    list_filter = [VersionFilter, "month", "provider", "needs_review"]
    search_fields = ["provider__name", "provider__ref"]
    ordering = ["-month", "provider__name", "-version"]
    fields = [
        ("provider", "period"),
        ("availability", "version"),
        ("utilisation", "standing"),
        ("total", "notes"),
        ("issued", "replaced_by"),
        ("calculated_from", "logged"),
    ]

    issued = instant("issued_at", "Issued")
    standing = column("status", "Status", str.capitalize)

    @admin.display(description="Notes")
    def notes(self, statement: Statement) -> str:
        return reports.notes(statement)

    def headlines(self, request: HttpRequest, record: Statement) -> Headlines:
        return self._headlines(request, record, queries.results_in(record))

    def sections(self, record: Statement) -> list[Section]:
        rows = [
            [link(result, result.award.ref), result.award.scheme, _state(result), *_amounts(result)]
            for result in queries.results_in(record)[: _AWARDS_SHOWN + 1]
        ]
        own = {"month__exact": record.month, "provider__id__exact": record.provider_id}
        more = list_link(AwardResult, f"Only {_AWARDS_SHOWN} are shown. See every award's latest result", **own)
        header = ["Award", "Scheme", "State", "Availability", "Utilisation", "Total"]
        changed = [
            [
                link(each.result, each.result.award.ref),
                "; ".join(each.why),
                *map(pounds, (each.before_pence, each.result.total_pence, each.difference_pence)),
            ]
            for each in changes_in(record)
        ]
        return [
            Section("Awards", header, rows[:_AWARDS_SHOWN], left=3, note=more if rows[_AWARDS_SHOWN:] else ""),
            *(
                [Section("Since the last version", ["Award", "Why", "Before", "After", "Change"], changed, left=2)]
                if changed
                else []
            ),
        ]

    @operation("Month end", permission="settlement.view_statement", form=None, on_list=True)
    def month_end(self, call: Call) -> HttpResponse:
        return month_end.page(self, call)

    @operation("Download the PDF", permission="settlement.view_statement", form=None)
    def download_pdf(self, call: Call) -> HttpResponse:
        name = f"statement-{call.record.month}-v{call.record.version}.pdf"
        return attachment(statement_pdf(call.record), filename=name, content_type=pdf.MEDIA_TYPE)

    @operation(
        "Close a month",
        permission="settlement.close_month",
        form=CloseForm,
        on_list=True,
        explain="If the month was closed before, only statements that would change are issued again, as new versions.",
        confirm="Each provider gets a provisional statement, which it can see at once.",
    )
    def close_month(self, call: Call, month: Month) -> str:
        with beside({"": "month"}):
            run = operations.start_close(month=month, by=staff(call.request), now=call.now)
        if jobs.has_run(run):
            return f"{month.name} is being closed. Reload this page to see its statements."
        return f"No award runs in {month.name}, so there is nothing to settle."


def _state(result: AwardResult) -> str:
    if result.is_held:
        return f"Held: {readable(result.hold_reason)}"
    missing = f"; {result.missing_minutes:,} min missing" if result.missing_minutes else ""
    review = f"; gaps accepted: {result.gaps_accepted_for}" if result.gaps_accepted_for else "; gaps need review"
    broken = "; recovery limit broken" if result.recovery_breaches else ""
    return f"Settled{missing}{review if result.needs_review else ''}{broken}"


def _rebound_row(rebound: Rebound) -> list[object]:
    times = (london_text(from_minute(minute)) for minute in (rebound.start, rebound.end))
    worst = ("" if w is None else format_mw(w) for w in (rebound.worst_baseline_w, rebound.worst_metered_w))
    return [*times, rebound.minutes_over, rebound.minutes_unchecked, *worst]


def line_changes_table(title: str, changes: Sequence[LineChange], unit: str = "£") -> Section:
    rows = [
        [
            each.kind.removesuffix("_mwh").capitalize(),
            *(london_text(from_minute(parse_instant(at))) for at in (each.start, each.end)),
            each.before or "None",
            each.after or "None",
        ]
        for each in changes
    ]
    return Section(title, ["Line", "From", "To", f"Before, {unit}", f"After, {unit}"], rows, left=3)


class GapsForm(OperationForm):
    reason = reason_field()


class EstimateForm(GapsForm):
    unit = forms.ModelChoiceField(Unit.objects.none())
    start = time_field()
    end = time_field()
    watts = ParsedField(lambda value: parse_watts(value, 1_000), label="Mean kW", help_text="Export is positive.")
    field_order = ["unit", "start", "end", "watts"]

    def adapt(self, record: AwardResult) -> None:
        field: Any = self.fields["unit"]
        field.queryset = Unit.objects.filter(dispatch_groups__award=record.award_id).order_by("ref")


def _amounts(result: AwardResult) -> list[str]:
    pence = (result.availability_pence, result.utilisation_pence, result.total_pence)
    return ["" if result.is_held else pounds(amount) for amount in pence]


@admin.register(AwardResult)
class AwardResultAdmin(FiguresAdmin):
    list_display = ["award", "provider", "period", "state", "total"]
    list_select_related = ["award", "provider"]
    list_filter = [VersionFilter, "month", "provider", ("hold_code", admin.EmptyFieldListFilter), "needs_review"]
    search_fields = ["award__ref", "provider__name"]
    ordering = ["-month", "award__ref", "-id"]
    fields = [
        ("award", "provider"),
        ("availability", "period"),
        ("utilisation", "state"),
        ("total", "replaced_by"),
        ("calculated_from", "logged"),
    ]

    @admin.display(description="State")
    def state(self, result: AwardResult) -> str:
        return _state(result)

    def headlines(self, request: HttpRequest, record: AwardResult) -> Headlines:
        if record.is_held:
            return Headlines([Tile("Total before VAT", "Held", readable(record.hold_reason), tone="bad")])
        return self._headlines(request, record, [record])

    def sections(self, record: AwardResult) -> list[Section]:
        sections, numbers = [], count(1)
        for kind, (header, cells) in display.tables_by_kind(queries.lines_of(record)).items():
            urls = (reverse("admin:settlement_working", args=[record.id, number]) for number in numbers)
            rows = [[link_to(url, row[0]), *row[1:]] for row, url in zip(cells, urls, strict=False)]
            sections.append(Section(kind.capitalize(), header, rows, note="Open a line to see its working."))
        if rebounds := queries.rebounds_of(record):
            header = ["From", "To", "Minutes over", "Minutes unchecked", "Baseline at worst, MW", "Metered, MW"]
            note = "After an event, the rest of the window is checked for a rebound. This changes no amount."
            sections.append(Section("Recovery", header, list(map(_rebound_row, rebounds)), left=2, note=note))
        return sections

    def get_urls(self) -> list[URLPattern]:
        view = self.admin_site.admin_view(self.working)
        return [path("<int:object_id>/lines/<int:number>/", view, name="settlement_working"), *super().get_urls()]

    def working(self, request: HttpRequest, object_id: int, number: int) -> HttpResponse:
        result = self.viewed(request, object_id)
        try:
            found = queries.working_of(result, number)
        except Unknown:
            raise Http404 from None
        except Refusal as refusal:
            messages.error(request, str(refusal))
            return redirect(self.url("change", result))
        title = f"{result.award}: {losses.line_name(found.line)}"
        buttons = [(f"All of {result}", self.url("change", result))]
        return self.page(request, title, original=result, buttons=buttons, **working.page(result, number, found))

    @operation(
        "Accept the gaps",
        permission="settlement.change_awardresult",
        form=GapsForm,
        when=lambda result: result.needs_review and not result.gaps_accepted_for and not result.superseded_by,
        explain="A unit with no reading is taken to sit at its baseline, which may hide one that did worse.",
        confirm="The award can then be invoiced as it stands.",
    )
    def accept_gaps(self, call: Call, reason: str) -> str:
        revisions.accept_gaps(result=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "It can go on the invoice as it stands."

    @operation(
        "Enter an estimate",
        permission="settlement.change_awardresult",
        form=EstimateForm,
        when=lambda result: result.missing_minutes and not result.superseded_by,
        explain="It fills only the gaps in the period.",
        confirm="It is stored as the unit's readings, and the award is settled again.",
    )
    def estimate(self, call: Call, start: int, end: int, **values: Any) -> str:
        filled = revisions.estimate(
            result=call.record, period=Span(start, end), **values, by=staff(call.request), now=call.now
        )
        return f"Filled {filled:,} of its readings, and settled the award again."

    @operation("Download the case", permission="settlement.view_awardresult", form=None, when=lambda r: not r.is_held)
    def download_case(self, call: Call) -> HttpResponse:
        ref = call.record.award.ref
        case = json.dumps({"ref": ref, **write_case(queries.case_of(call.record))})
        return attachment(case.encode(), filename=f"{ref}-{call.record.month}.json", content_type="application/json")
