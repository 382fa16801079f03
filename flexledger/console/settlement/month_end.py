"""The month-end page: progress, totals, exceptions and the change from last month."""

from collections.abc import Mapping
from dataclasses import replace

from django.http import HttpResponse
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.html import format_html

from flexledger.console.base.headlines import Step
from flexledger.console.base.operations import Call
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, Tile, Tone, badge, link
from flexledger.console.settlement.exceptions import exceptions
from flexledger.core import typed
from flexledger.core.calendar import FIRST_YEAR, Month, london_text
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.money import pounds
from flexledger.core.numbers import format_ratio
from flexledger.core.text import count, words
from flexledger.output.charts import Bar, Part, bar_chart
from flexledger.settlement.models import Statement
from flexledger.settlement.queries import bills, month_end
from flexledger.settlement.queries.month_end import Progress, Totals

_MONTHS_DRAWN, _FEWEST_DRAWN = 12, 6
_STAGE_TONES: dict[str, Tone] = {"paid": "good", "nothing-to-pay": "good", "invoiced": "info"}
_STAGE_TONES |= dict.fromkeys(("on-hold", "adjustment-to-invoice", "award-held"), "warning")


def _change(pence: int, before: int) -> str:
    """Neither way is good or bad in itself, so it has an arrow and no colour."""
    if pence == before:
        return "No change"
    size = abs(pence - before)
    share = f" ({format_ratio((100 * size, before), places=1)}%)" if 0 < before <= 1_000 * size else ""
    return f"{'▲ +' if pence > before else '▼ −'}{pounds(size)}{share}"


def _steps(call: Call, month: Month, found: Progress) -> list[Step]:
    def step(name: str, done: int, total: int, model: str, more: str = "") -> Step:
        may_see = total and call.request.user.has_perm(f"settlement.view_{model}")
        url = f"{reverse(f'admin:settlement_{model}_changelist')}?month__exact={month}" if may_see else ""
        return Step(name, f"{done:,} of {total:,}{more}" if total else "None yet", done, total, url)

    held = f"; {found.awards_held:,} held" if found.awards_held else ""
    return [
        Step("Month over", london_text(month.ends_at), int(call.now >= month.ends_at)),
        step("Awards settled", found.awards_settled, found.awards, "awardresult", held),
        step("Statements issued", found.statements, found.providers, "statement"),
        step("Bills final", found.bills_final, found.bills, "bill"),
        step("Invoices paid", found.invoices_paid, found.invoices, "invoice"),
        *(
            [step("Adjustments paid", found.adjustments_paid, found.adjustments, "adjustment")]
            if found.adjustments
            else []
        ),
    ]


def _standing(call: Call, month: Month, found: Progress) -> tuple[str, str]:
    """A badge, and a sentence if the month needs one."""
    if call.now < month.ends_at:
        return badge("Still running"), "It can be closed once it has ended."
    if found.jobs_failed:
        return badge("Close stopped", "bad"), "A job of the close has failed. It goes on once that job is tried again."
    if found.jobs_left:
        return badge("Closing", "info"), f"The close has {count(found.jobs_left, 'job')} left. Reload to follow it."
    if found.is_closed:
        return badge("Closed", "good"), ""
    if not found.awards:
        return badge("Nothing to settle"), f"No award ran in {month.name}."
    return badge("Not closed", "warning"), "Closing it settles every award, and gives each provider a statement."


def _adjustments(pence: int) -> str:
    """With no minus sign, which a narrow tile would leave at the end of a line."""
    return f"{'credits' if pence < 0 else 'adjustments'} of {pounds(abs(pence))} before VAT"


def _tiles(month: Month, totals: Mapping[Month, Totals], found: Progress) -> list[Tile]:
    previous, tiles = month.plus(-1), []
    for label, name in (
        ("Total before VAT", "total"),
        ("Availability", "availability"),
        ("Utilisation", "utilisation"),
    ):
        pence, before = (getattr(totals.get(each, Totals()), f"{name}_pence") for each in (month, previous))
        note = (
            f"{_change(pence, before)} on {previous.name}"
            if previous in totals
            else f"No statements for {previous.name}"
        )
        tiles.append(Tile(label, pounds(pence), note) if month in totals else Tile(label, "–", "No statements yet"))
    owed = f"{pounds(found.outstanding_pence)} still to pay" if found.invoices else "No invoices yet"
    if found.adjustments_waiting:
        owed += f"; {_adjustments(found.waiting_pence)} are not yet invoiced"
    if found.unpaid_elsewhere_pence:
        owed += f"; {_adjustments(found.unpaid_elsewhere_pence)} are unpaid on other invoices"
    return [*tiles, Tile("Invoiced, with VAT", pounds(found.invoiced_pence) if found.invoices else "–", owed)]


def _by_provider(call: Call, month: Month) -> Section:
    found = month_end.by_provider(month)
    now, before = [e.statement for e in found if e.statement], [e.month_before for e in found if e.month_before]
    shows_bills = call.request.user.has_perm("settlement.view_bill") and any(each.bill for each in found)

    def amounts(own: list[Statement], earlier: list[Statement]) -> list[str]:
        names = ("availability_pence", "utilisation_pence", "total_pence")
        pence, was = [sum(getattr(row, name) for row in own) for name in names], sum(r.total_pence for r in earlier)
        return [
            *(pounds(each) if own else "–" for each in pence),
            pounds(was) if earlier else "–",
            _change(pence[-1], was) if before else "–",
        ]

    rows: list[list[object]] = []
    for each in found:
        own, earlier = ([row] if row else [] for row in (each.statement, each.month_before))
        stage = badge("No bill" if own else "No statement")
        if shows_bills and each.bill:
            stage = link(each.bill, badge(words(code := bills.stage(each.bill)), _STAGE_TONES.get(code, "plain")))
        elif own and not shows_bills:
            stage = badge(words(own[0].status))
        rows.append([link(own[0], each.provider) if own else each.provider, stage, *amounts(own, earlier)])
    total = format_html('<span class="fl-total">{}</span>', "All providers")
    rows.append([total, "", *amounts(now, before)])
    header = ["Provider", "Stage", "Availability", "Utilisation", "Total", month.plus(-1).name, "Change"]
    return Section("By provider, before VAT", header, rows, left=2)


def _by_month(month: Month, totals: Mapping[Month, Totals]) -> Section:
    year = [month.plus(step) for step in range(1 - _MONTHS_DRAWN, 1)]
    months = [each for each in year if each >= min(*totals, month.plus(1 - _FEWEST_DRAWN))]
    bars = [
        Bar(
            f"{each.name[:3]} {each.year}",
            [
                Part("main", own.availability_pence, f"{each.name}: availability {pounds(own.availability_pence)}"),
                Part("second", own.utilisation_pence, f"{each.name}: utilisation {pounds(own.utilisation_pence)}"),
            ],
        )
        for each, own in ((each, totals.get(each, Totals())) for each in months)
    ]
    figure = bar_chart(
        bars,
        "Availability and utilisation in each month. The table below gives the figures.",
        legend={"Availability": "main", "Utilisation": "second"},
        write=lambda pence: pounds(pence).removesuffix(".00"),
        up="Before VAT",
    )
    rows = [
        [each.name, *map(pounds, (own.availability_pence, own.utilisation_pence, own.total_pence))]
        for each in reversed(months)
        if (own := totals.get(each))
    ]
    return Section("Month by month", ["Month", "Availability", "Utilisation", "Total"], rows, figure=figure)


def _nothing_waits(found: Progress) -> str:
    if found.invoices_paid < found.invoices or found.adjustments_paid < found.adjustments:
        return "None. Some invoices are still to be paid, but none is overdue."
    return "None. Nothing in this month is waiting for you."


def month_asked(call: Call, *, default: Month) -> Month:
    try:
        return Month.parse(typed.month(call.request.GET["month"])) if "month" in call.request.GET else default
    except ValueError as error:
        raise InvalidInput([Problem("month", str(error))]) from None


def page(pages: ViewOnlyAdmin, call: Call) -> HttpResponse:
    request, current = call.request, Month.containing(call.now)
    month = month_asked(call, default=current.plus(-1))
    totals, found = month_end.totals_by_month(), month_end.progress_of(month)
    (standing, advice), problems = _standing(call, month, found), exceptions(request, month, call.now)
    is_clear = found.is_closed and not problems.rows
    sections = [replace(problems, note=_nothing_waits(found)) if is_clear and not problems.note else problems]
    if not totals and not found.awards:
        advice += " Awards come from confirming a trade, or from a book of running contracts."
    if month in totals:
        sections += [_by_provider(call, month), _by_month(month, totals)]
    can_close = call.now >= month.ends_at and found.awards and request.user.has_perm("settlement.close_month")
    context = {
        "title": "Month end",
        "month": month,
        "months": sorted({*totals, *map(current.plus, range(-_MONTHS_DRAWN, 1)), month}, reverse=True),
        "earlier": month.plus(-1) if month > Month(FIRST_YEAR, 1) else None,
        "later": month.plus(1) if month < current else None,
        "standing": standing,
        "advice": advice,
        "close": can_close and ("Close it again" if found.is_closed else "Close the month"),
        "is_closed": found.is_closed,
        "steps": _steps(call, month, found),
        "tiles": _tiles(month, totals, found),
        "sections": sections,
    }
    return TemplateResponse(request, "settlement/month_end.html", pages.admin_site.each_context(request) | context)
