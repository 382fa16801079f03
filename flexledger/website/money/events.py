"""The report on each event: what it delivered, what it earned, and why."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import london_text, to_minute
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.instructions import instructions_of
from flexledger.reports import queries, wording
from flexledger.reports.chart import chart_of
from flexledger.reports.models import EventReport
from flexledger.rules import schemes
from flexledger.rules.formats.display import percentage
from flexledger.settlement.queries.statements import statements_of
from flexledger.trades.queries.awards import awards_of
from flexledger.web import downloads
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Facts, Link, Notice, Table, Text, link, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import fitted_chart
from flexledger.website.bidding.words import span_text
from flexledger.website.money.base import MoneyPage, month_name
from flexledger.website.today import words

_VERSIONS_SHOWN = 20


def when(event: EventReport | Instruction) -> str:
    return span_text(to_minute(event.starts_at), to_minute(event.ends_at))


def _earned(row: EventReport) -> str:
    if row.earned_pence is None:
        return tag("Held", "warning")
    is_for_month = not schemes.named(row.award.scheme).pays_each_event
    return with_note(pounds(row.earned_pence), "for the month so far" if is_for_month else "")


class EventList(MoneyPage):
    title, tab = "Events", "events"

    @property
    def caption(self) -> str:
        return f"Award {self.kwargs['ref']}" if self.kwargs else ""

    def blocks(self) -> Iterator[Block]:
        if ref := self.kwargs.get("ref"):
            get_object_or_404(awards_of(provider_id=self.provider_id), ref=ref)
        yield Text("An event is a time for which you were told to deliver. Amounts are before VAT.")
        yield self.paged(
            ["When", "Award", "Delivery", "In full", "Earned"],
            queries.reports_of(provider_id=self.provider_id, award=ref).order_by("-starts_at", "-id"),
            self._row,
            left=2,
            empty="There are none yet. Each event is listed here within minutes of its end.",
        )

    def _row(self, row: EventReport) -> list[object]:
        missing = f"No reading for {count(row.missing_minutes, 'minute')}" if row.missing_minutes else ""
        unassessed = "Not assessed" if row.state == EventReport.State.NOT_ASSESSED else None
        return [
            with_note(self.link(when(row), "event", row.instruction_id), missing),
            row.award.ref,
            percentage(row.delivery) if row.delivery else unassessed,
            pounds(row.in_full_pence),
            _earned(row),
        ]


class _OneEvent(MoneyPage):
    @cached_property
    def report(self) -> queries.Report:
        row = queries.report_on(provider_id=self.provider_id, instruction_id=self.kwargs["id"], **self.version_asked)
        return queries.Report(row)


class EventPage(_OneEvent):
    caption, tab = "Event", "events"

    @cached_property
    def event(self) -> Instruction:
        return get_object_or_404(instructions_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def title(self) -> str:
        return when(self.event)

    @property
    def back(self) -> str:
        return url_of("events")

    def blocks(self) -> Iterator[Block | None]:
        event = self.event
        versions = EventReport.objects.owned_by(self.provider_id).filter(instruction=event).select_related("award")
        if not (rows := list(versions.order_by("-version")[:_VERSIONS_SHOWN])):
            yield Notice("There is no report on this. A paid event gets one within minutes of its end.")
            return
        report, row, url = self.report, self.report.row, url_of("event", event.id)
        if not row.is_latest:
            yield Notice(link("A later version has replaced this report.", url), tone="warning")
        if queries.follow_ups_due(provider_id=self.provider_id).filter(id=event.id).exists():
            yield Notice(self.link("You must explain this event on a form.", "follow-up", event.id), tone="warning")
        *steps, total = wording.earnings(report)
        yield Table(["Item", "Amount"], steps, total=total, title="What it earned")
        if report.trace.instructed_w.any():
            yield fitted_chart(
                partial(chart_of, report.trace),
                "Metered power against the baseline and the target. The figures follow.",
                title="What you delivered",
                note="The baseline is what your meters would have shown with no event. Import is below zero.",
            )
            yield Facts(wording.delivery(report))
        yield Text("\n\n".join(map(readable, wording.explanation(report))), title="Why")
        is_issued = statements_of(provider_id=self.provider_id).filter(month=row.month).exists()
        month = month_name(row.month)
        facts = [
            ("Instruction", with_note(words.order(event), event.ref)),
            ("Units", words.units_of(event)),
            ("Award", self.link(row.award.ref, "award", row.award.ref)),
            ("Statement", self.link(month, "statement", row.month) if is_issued else f"{month}, not yet issued"),
        ]
        yield Facts(facts, title="About this report", note=wording.standing(report))
        yield Buttons(
            [
                Link("Download the report (PDF)", f"{url_of('event-pdf', event.id)}?version={row.version}"),
                self.button("Upload a meter file", "new-meter-file") if row.is_latest and row.missing_minutes else None,
            ]
        )
        if rows[1:]:
            listed = [
                [link(f"Version {r.version}", f"{url}?version={r.version}"), london_text(r.made_at), _earned(r)]
                for r in rows
            ]
            yield Table(["Version", "Made", "Earned"], listed, left=2, title="Versions")


class EventPdf(_OneEvent):
    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        return downloads.report_pdf(self.report)
