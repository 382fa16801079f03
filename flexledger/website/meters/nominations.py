"""Nominations that were made and that are due, their accuracy, and what the operator has been asked to review."""

from collections.abc import Iterator
from datetime import datetime
from fractions import Fraction
from itertools import groupby

from django.db.models import Exists, OuterRef, QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from flexledger.baselines.models import AccuracyReport, Nomination, Review
from flexledger.baselines.operations.accuracy import percent
from flexledger.baselines.queries import nominations
from flexledger.baselines.queries.unnominated import NominationDue, baselined_by, missing_nominations, nominating
from flexledger.baselines.recipes import Nominated, as_series
from flexledger.core.calendar import Month, date_text, london_date, london_text
from flexledger.core.text import count
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.registry.provider_roles import Role
from flexledger.rules.baselines.case import HALF_HOUR, HALF_HOURS_PER_DAY
from flexledger.rules.baselines.last_observation import LAST_OBSERVATION
from flexledger.rules.requirements import DAYS, format_clock
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Task, Tasks, Text, Tone, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import flow, kwh
from flexledger.website.base.units import AboutAUnit, unit_name
from flexledger.website.meters.days import values_table

_REVIEWS: dict[str, Tone] = {"waiting": "info", "approved": "good", "rejected": "bad"}
_FORMS = {
    "series": "A value for each period",
    "template": "A weekly pattern",
    "shape": "A forecast shape",
    "battery": "A battery's charge",
}


def not_nominated(unit: Unit, now: datetime) -> Notice | None:
    if nominating([unit.id], now=now):
        return None
    text = (
        f"The baseline of {unit_name(unit)} is made in another way, so a nominated value has no effect on it unless "
        "the operator moves it to nomination. You can ask for that on its baseline's page."
    )
    return Notice(text, tone="warning")


def takes_forecasts(unit: Unit, now: datetime) -> bool:
    return bool(baselined_by(LAST_OBSERVATION.name, [unit.id], now=now))


def terms_blocks(request: HttpRequest, terms: Nominated, now: datetime, *, most: int = 0) -> Iterator[Block]:
    if runs := terms.series or terms.shape:
        yield values_table(request, as_series(runs), now, heading="Nominated", most=most)
    if terms.template:
        rows = []
        for index, day in enumerate(DAYS):
            start = 0
            for watts, own in groupby(terms.template[index * HALF_HOURS_PER_DAY :][:HALF_HOURS_PER_DAY]):
                end = start + HALF_HOUR * len(list(own))
                if watts is not None:
                    rows.append([day.capitalize(), f"{format_clock(start)} to {format_clock(end)}", flow(watts)])
                start = end
        yield Table(["Day", "Time", "Nominated"], rows, left=2, note="Any other time is not nominated by this.")
    if terms.battery_wh:
        yield Facts(list(zip(("Charge", "Capacity"), (kwh(60 * each) for each in terms.battery_wh), strict=True)))


def facts_of(row: Nomination) -> list[tuple[str, object]]:
    late = f"{count(len(row.too_late_for), 'event')} that had been instructed already" if row.too_late_for else None
    return [
        ("Nominated", _FORMS.get(row.terms.form) or flow(row.terms.watts)),
        ("From", london_text(row.starts_at)),
        ("Until", london_text(row.ends_at) if row.ends_at else "You replace it"),
        ("Too late for", late),
    ]


def _accuracy(page: Page, reports: QuerySet[AccuracyReport]) -> Table:
    def row(report: AccuracyReport) -> list[object]:
        errors = (
            None if each is None else percent(Fraction(each)) for each in (report.net_error, report.absolute_error)
        )
        outcome = tag("Review opened", "warning") if report.needs_review else tag("No review", "good")
        unread = f"{count(report.unmetered_minutes, 'minute')} had no reading" if report.unmetered_minutes else ""
        return [unit_name(report.unit), Month.parse(report.month).name, with_note(outcome, unread), *errors]

    limits = registry.parameters()
    later = reports.filter(unit=OuterRef("unit"), month=OuterRef("month"), id__gt=OuterRef("id"))
    return Table.paged(
        page.request,
        ["Unit", "Month", "Outcome", "Net error", "Absolute error"],
        reports.exclude(Exists(later)).select_related("unit").order_by("-month", "-id"),
        lambda some: list(map(row, some)),
        left=3,
        title="Accuracy",
        note="Each month, nominations are compared with the meter for the times when you were not called. The operator "
        f"reviews a net error over {limits.nomination_net_error_percent}% of capacity, or an absolute error over "
        f"{limits.nomination_absolute_error_percent}%.",
        empty="No month has been measured yet.",
    )


class Baselines(Page):
    roles = (Role.OPERATIONS, Role.TRADING)
    title = "Nominations and reviews"

    def blocks(self) -> Iterator[Block]:
        due = missing_nominations(provider_id=self.provider_id, now=self.now)
        empty = "No unit lacks a nomination for its windows of the next two months."
        yield Tasks(list(map(self._task, due)), empty=empty, title="Nominations to send")
        yield Buttons(
            [self.button("Nominate by sheet", "nominate-many"), self.button("Choose a unit", "metered-units")]
        )
        yield Table.paged(
            self.request,
            ["Unit", "About", "Opened", "Outcome"],
            Review.objects.owned_by(self.provider_id)
            .select_related("unit")
            .defer("in_force", "proposed")
            .order_by("-id"),
            lambda some: list(map(self._review, some)),
            left=4,
            title="Reviews",
            empty="There are none. You can ask for one on the page of a unit's baseline.",
        )
        yield _accuracy(self, AccuracyReport.objects.owned_by(self.provider_id))

    def _task(self, due: NominationDue) -> Task:
        hint = f"Nothing covers {london_text(due.needed_at)}. "
        if due.is_late:
            hint += "It is too late for that time, so ask the operator to set its baseline. Nominate for the rest "
        else:
            hint += "Send one "
        hint += f"before {london_text(due.due_at)}."
        status: tuple[str, Tone] = ("Late", "bad") if due.is_late else ("To do", "warning")
        return Task(unit_name(due.unit), url_of("nominations", due.unit.ref), *status, hint)

    def _review(self, review: Review) -> list[object]:
        return [
            self.link(unit_name(review.unit), "baseline", review.unit.ref),
            with_note(readable(review.summary), review.reason),
            date_text(london_date(review.opened_at)),
            with_note(tag(review.get_state_display(), _REVIEWS.get(review.state, "plain")), review.decision),
        ]


class AboutNominations(AboutAUnit):
    roles: tuple[Role, ...] = (Role.OPERATIONS, Role.TRADING)
    tab = "baselines"

    @property
    def sent_before(self) -> QuerySet[Nomination]:
        return Nomination.objects.owned_by(self.provider_id).filter(unit=self.unit).order_by("-id")


def deadline_text(now: datetime) -> str:
    due_at, applies_at = nominations.next_deadline(now)
    return f"A nomination that you send before {london_text(due_at)} can apply from {london_text(applies_at)}."


class Nominations(AboutNominations):
    title = "Nominations"

    @property
    def back(self) -> str:
        return url_of("unit", self.unit.ref)

    def blocks(self) -> Iterator[Block | None]:
        ref = self.unit.ref
        if takes_forecasts(self.unit, self.now):
            yield Text(
                "This unit's baseline starts from its last reading before an instruction. It is held flat, unless you "
                "have sent a battery's charge or a forecast shape."
            )
            yield Buttons(
                [
                    self.button("Give a battery's charge", "state-charge", ref),
                    self.button("Send a forecast shape", "send-shape", ref),
                ]
            )
        yield not_nominated(self.unit, self.now)
        yield Text(
            f"A nomination says what this unit will do when it is not called. {deadline_text(self.now)} A later one "
            "replaces an earlier one where they overlap."
        )
        yield Buttons(
            [
                self.button("Nominate one value", "nominate", ref, style="primary"),
                self.button("Nominate by sheet", "nominate-by-sheet", ref),
                self.button("See the baseline", "baseline", ref),
            ]
        )
        yield Table.paged(
            self.request,
            ["Sent", "Nominated", "From", "Until"],
            self.sent_before,
            lambda some: [
                [
                    self.link(london_text(row.submitted_at), "nomination", ref, row.id),
                    *(v for _, v in facts_of(row)[:3]),
                ]
                for row in some
            ],
            left=4,
            title="What you have sent",
            empty="You have sent no nomination for this unit.",
        )
        yield _accuracy(self, AccuracyReport.objects.owned_by(self.provider_id).filter(unit=self.unit))


class NominationDetail(AboutNominations):
    title = "Nomination"

    @property
    def back(self) -> str:
        return url_of("nominations", self.unit.ref)

    def blocks(self) -> Iterator[Block]:
        row = get_object_or_404(self.sent_before, id=self.kwargs["id"])
        yield Facts([*facts_of(row), ("Sent", london_text(row.submitted_at))])
        yield from terms_blocks(self.request, row.terms, self.now)
