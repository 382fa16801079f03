from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.background import kinds
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.headlines import Headlines
from flexledger.console.base.lists import by_case
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, column, computed, instant, link, list_link
from flexledger.console.settlement import month_end
from flexledger.console.settlement.figures import FiguresAdmin, VersionFilter
from flexledger.console.settlement.results import result_amounts, result_state
from flexledger.core.calendar import Month, date_text, parse_date
from flexledger.core.money import pounds
from flexledger.core.values import CalendarMonth
from flexledger.eventlog import jobs
from flexledger.reports import what_if, what_if_tables
from flexledger.rules import schemes
from flexledger.settlement import reports
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.operations.close import start_close
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.changes import changes_in
from flexledger.settlement.queries.statements import Wins, results_in, wins_by_day, wins_by_unit
from flexledger.web import downloads
from flexledger.web.fields import ParsedField, beside, set_choices

_AWARDS_SHOWN = 100


class LastMonthForm(OperationForm):
    month = ParsedField(CalendarMonth, initial=lambda: str(Month.containing(timezone.now()).plus(-1)))


class WhatIfForm(LastMonthForm):
    scheme = forms.ChoiceField(required=False)
    parameters = forms.CharField(
        required=False,
        max_length=2_000,
        widget=forms.Textarea(attrs={"rows": 4}),
        help_text="One to a line, such as grace_factor=0.1. The rest are the award's own, or a new scheme's defaults.",
    )

    def adapt(self, record: object) -> None:
        set_choices(self.fields["scheme"], [("", "Each award's own"), *((name, name) for name in schemes.by_name())])


def _auction_sections(statement: Statement, filters: dict[str, object]) -> list[Section]:
    if not (units := wins_by_unit(statement)):
        return []

    def figures(wins: Wins) -> list[str]:
        return [f"{wins.awards:,}", f"{wins.held_awards:,}", f"{wins.missing_minutes:,}", pounds(wins.total_pence)]

    header = ["Awards", "Held", "Missing minutes", "Total"]
    by_unit = [[list_link(AwardResult, w.name, q=w.name, **filters), *figures(w)] for w in units[:_AWARDS_SHOWN]]
    by_day = [[date_text(parse_date(w.name)), *figures(w)] for w in wins_by_day(statement)]
    note = f"The first {_AWARDS_SHOWN} of {len(units):,}. The PDF has them all." if units[_AWARDS_SHOWN:] else ""
    return [
        Section("Won at auction, by unit", ["Unit or group", *header], by_unit, note=note),
        Section("Won at auction, by day", ["Day", *header], by_day),
    ]


@admin.register(Statement)
class StatementAdmin(FiguresAdmin):
    list_display = ["provider", "period", "version", "availability", "utilisation", "total", "notes"]
    list_filter = [VersionFilter, "month", "provider", by_case("gaps", "gaps", {"to-review": Q(awaits_review=True)})]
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
    notes = computed("Notes", lambda statement: reports.notes(statement, awaits_review=statement.awaits_review))

    def get_queryset(self, request: HttpRequest) -> QuerySet[Statement]:
        rows: QuerySet[Statement] = super().get_queryset(request)
        return rows.annotate(awaits_review=bills.has_gaps_to_review())

    def headlines(self, request: HttpRequest, record: Statement) -> Headlines:
        return self._headlines(request, record, results_in(record))

    def sections(self, record: Statement) -> list[Section]:
        rows = [
            [link(result, result.award.ref), result.award.scheme, result_state(result), *result_amounts(result)]
            for result in results_in(record).filter(award__group_ref=None)[: _AWARDS_SHOWN + 1]
        ]
        own: dict[str, object] = {"month__exact": record.month, "provider__id__exact": record.provider_id}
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
        won = _auction_sections(record, own)
        awards = Section("Awards", header, rows[:_AWARDS_SHOWN], left=3, note=more if rows[_AWARDS_SHOWN:] else "")
        return [
            *([awards] if rows or not won else []),
            *won,
            *(
                [Section("Since the last version", ["Award", "Why", "Before", "After", "Change"], changed, left=2)]
                if changed
                else []
            ),
        ]

    @operation("Month end", permission="settlement.view_statement", form=None, on_list=True)
    def month_end(self, call: Call) -> HttpResponse:
        return month_end.page(self, call)

    @operation(
        "Download the PDF",
        permission="settlement.view_statement",
        form=None,
        is_large=lambda call: kinds.STATEMENT_PDF.is_large(call.record),
    )
    def download_pdf(self, call: Call) -> HttpResponse:
        return downloads.statement_pdf(call.record)

    @operation(
        "Close a month",
        permission="settlement.close_month",
        form=LastMonthForm,
        on_list=True,
        explain="If the month was closed before, only statements that would change are issued again, as new versions.",
        confirm="Each provider gets a provisional statement, which it can see at once.",
    )
    def close_month(self, call: Call, month: Month) -> str:
        with beside({"": "month"}):
            run = start_close(month=month, **call.stamp)
        if jobs.has_run(run):
            return f"{month.name} is being closed. Reload this page to see its statements."
        return f"No award runs in {month.name}, so there is nothing to settle."

    @operation(
        "Download the evidence",
        permission="settlement.view_awardresult",
        form=None,
        is_large=lambda call: kinds.EVIDENCE.is_large(call.record),
    )
    def download_evidence(self, call: Call) -> HttpResponse:
        return downloads.evidence_zip(call.record)

    @operation(
        "What if",
        permission="reports.ask_what_if",
        form=WhatIfForm,
        is_large=lambda call, month, **_: kinds.SETTLING.is_large([month], None),
        on_list=True,
        explain="Settles a closed month again under another scheme or parameters, and changes nothing.",
    )
    def what_if(self, call: Call, month: Month, scheme: str, parameters: str) -> HttpResponse:
        other = schemes.named(scheme) if scheme else None
        changes = what_if.read_changes(parameters.splitlines(), other)
        found = what_if.compare(month=month, scheme=other, changes=changes)
        terms = [scheme or "each award's own scheme", *(f"{k} = {str(v).lower()}" for k, v in changes.items())]
        sections = [
            Section("By provider", *what_if_tables.by_provider(found), left=2),
            Section("By award", *what_if_tables.by_award(found), left=4),
        ]
        title = f"{month.name} under {', '.join(terms)}"
        return self.page(call.request, title, explanation=what_if_tables.NOTE, sections=sections)
