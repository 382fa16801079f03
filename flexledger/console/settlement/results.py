"""An award's result for a month."""

from itertools import count
from typing import Any

from django.contrib import admin, messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path, reverse

from flexledger.background import kinds
from flexledger.console.base.forms import ToldReasonForm
from flexledger.console.base.headlines import Headlines
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, Tile, computed, link_to
from flexledger.console.settlement import remedies, working
from flexledger.console.settlement.estimates import EstimateForm, WithdrawEstimateForm
from flexledger.console.settlement.figures import FiguresAdmin, VersionFilter
from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal, Unknown
from flexledger.core.money import pounds
from flexledger.core.power import format_kw, format_mw
from flexledger.rules.formats import display
from flexledger.rules.payments.recovery import Rebound
from flexledger.settlement.explanations import line_name
from flexledger.settlement.models import AwardResult, Estimate
from flexledger.settlement.operations import awards, estimates, revisions
from flexledger.settlement.queries.bills import awaits_review
from flexledger.settlement.queries.statements import (
    estimates_for,
    has_revision_waiting,
    latest_version,
    lines_of,
    rebounds_of,
    rests_on,
    working_of,
)
from flexledger.web import downloads
from flexledger.web.times import minute_text, readable


def result_state(result: AwardResult) -> str:
    if result.is_held:
        return f"Held: {readable(result.hold_reason)}"
    missing = f"; {result.missing_minutes:,} min missing" if result.missing_minutes else ""
    unreviewed = "" if result.superseded_by else "; gaps need review"
    review = f"; gaps accepted: {result.gaps_accepted_for}" if result.gaps_accepted_for else unreviewed
    missing += f"; {display.percentage(result.silent_share)} silent at worst" if result.silent_share else ""
    missing += f"; {result.estimated_minutes:,} min estimated" if result.estimated_minutes else ""
    broken = "; recovery limit broken" if result.recovery_breaches else ""
    return f"Settled{missing}{review if result.needs_review else ''}{broken}"


def _rebound_row(rebound: Rebound) -> list[object]:
    times = map(minute_text, (rebound.start, rebound.end))
    worst = ("" if w is None else format_mw(w) for w in (rebound.worst_baseline_w, rebound.worst_metered_w))
    return [*times, rebound.minutes_over, rebound.minutes_unchecked, *worst]


def _estimate_row(estimate: Estimate, result: AwardResult) -> list[object]:
    state = "Withdrawn" if estimate.withdrawn_by else "In force" if rests_on(result, estimate) else "Not in this result"
    return [
        estimate.unit,
        *map(london_text, (estimate.starts_at, estimate.ends_at)),
        estimate.reason,
        state,
        format_kw(estimate.watts),
    ]


def _outcome(before: AwardResult) -> tuple[AwardResult, str]:
    """The result that now stands, and what became of the amount."""
    after = latest_version(before)
    if after.id == before.id and has_revision_waiting(before):
        return after, f"The amount stays at {pounds(after.total_pence)} until its revision is approved."
    return after, "The award is held." if after.is_held else f"The award comes to {pounds(after.total_pence)}."


def result_amounts(result: AwardResult) -> list[str]:
    pence = (result.availability_pence, result.utilisation_pence, result.total_pence)
    return ["" if result.is_held else pounds(amount) for amount in pence]


@admin.register(AwardResult)
class AwardResultAdmin(FiguresAdmin):
    list_display = ["award", "provider", "period", "state", "total"]
    list_filter = [VersionFilter, "month", "provider", ("hold_code", admin.EmptyFieldListFilter), "needs_review"]
    search_fields = ["award__ref", "award__group_ref", "provider__name"]
    ordering = ["-month", "award__ref", "-id"]
    fields = [
        ("award", "provider"),
        ("availability", "period"),
        ("utilisation", "state"),
        ("total", "replaced_by"),
        ("calculated_from", "logged"),
    ]
    state = computed("State", result_state)

    def headlines(self, request: HttpRequest, record: AwardResult) -> Headlines:
        if record.is_held:
            tile = Tile("Total before VAT", "Held", "It is left out of the statement's totals", tone="bad")
            return Headlines([tile], remedies.held_award(record))
        return self._headlines(request, record, [record])

    def sections(self, record: AwardResult) -> list[Section]:
        sections, numbers = [], count(1)
        for kind, (header, cells) in display.tables_by_kind(lines_of(record)).items():
            urls = (reverse("admin:settlement_working", args=[record.id, number]) for number in numbers)
            rows = [[link_to(url, row[0]), *row[1:]] for row, url in zip(cells, urls, strict=False)]
            sections.append(Section(kind.capitalize(), header, rows, note="Open a line to see its working."))
        if entered := list(estimates_for(record)):
            header = ["Unit", "From", "To", "Reason", "State", "Mean kW"]
            listed = [_estimate_row(each, record) for each in entered]
            note = "An estimate counts only where no real reading has come."
            sections.append(Section("Estimates", header, listed, left=5, note=note))
        if rebounds := rebounds_of(record):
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
            found = working_of(result, number)
        except Unknown:
            raise Http404 from None
        except Refusal as refusal:
            messages.error(request, str(refusal))
            return redirect(self.url("change", result))
        title = f"{result.award}: {line_name(found.line)}"
        buttons = [(f"All of {result}", self.url("change", result))]
        return self.page(request, title, original=result, buttons=buttons, **working.page(result, number, found))

    @operation(
        "Settle again",
        when=lambda result: result.is_held and not result.superseded_by,
        explain="Use it once what held the award has been put right. If the month has been invoiced, the change is a "
        "revision for you to approve.",
    )
    def settle_again(self, call: Call) -> HttpResponse:
        awards.settle_again(row=call.record, **call.stamp)
        return self._to_latest(call, "It was calculated again.")

    @operation(
        "Accept the gaps",
        form=ToldReasonForm,
        when=awaits_review,
        explain="A unit or asset with no reading is taken to sit at its baseline, which may hide one that did worse.",
        confirm="The award can then be invoiced as it stands.",
    )
    def accept_gaps(self, call: Call, reason: str) -> str:
        revisions.accept_gaps(result=call.record, reason=reason, **call.stamp)
        return "It can go on the invoice as it stands."

    @operation(
        "Enter an estimate",
        form=EstimateForm,
        when=lambda result: (result.missing_minutes or result.silent_share) and not result.superseded_by,
        explain="Give the whole unit's power. It stands in only where no reading has come, and any that comes later "
        "takes its place. Where just some assets are silent, they take their share of it.",
    )
    def estimate(self, call: Call, **values: Any) -> HttpResponse:
        entered = estimates.NewEstimate(**values)
        missing = estimates.enter_estimate(result=call.record, estimate=entered, confirmed=call.confirmed, **call.stamp)
        return self._to_latest(call, f"Estimated {missing:,} of its readings.")

    @operation(
        "Withdraw an estimate",
        form=WithdrawEstimateForm,
        when=lambda result: not result.superseded_by and estimates_for(result).filter(withdrawn_by=None).exists(),
        explain="Its readings become gaps again, and the award is settled again.",
    )
    def withdraw_estimate(self, call: Call, **values: Any) -> HttpResponse:
        estimates.withdraw_estimate(result=call.record, **values, **call.stamp)
        return self._to_latest(call, "Withdrew the estimate.")

    def _to_latest(self, call: Call, done: str) -> HttpResponse:
        latest, outcome = _outcome(call.record)
        messages.success(call.request, f"{done} {outcome}")
        return redirect(self.url("change", latest))

    @operation(
        "Download the case",
        permission="settlement.view_awardresult",
        form=None,
        when=lambda r: not r.is_held,
        is_large=lambda call: kinds.CASE.is_large(call.record),
    )
    def download_case(self, call: Call) -> HttpResponse:
        return downloads.case_file(call.record)
