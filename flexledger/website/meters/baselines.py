"""A unit's baseline in force, and asking for it to be changed."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
from django import forms
from django.http import HttpResponse

from flexledger.background import kinds, replaying
from flexledger.baselines.days import Days
from flexledger.baselines.models import Review
from flexledger.baselines.operations import reviews
from flexledger.baselines.queries import values as stored
from flexledger.baselines.queries.versions import InForce, in_force_with_sources
from flexledger.core.calendar import date_text, from_minute, london_date, london_text
from flexledger.core.series import GAP
from flexledger.core.text import count
from flexledger.core.values import Reason
from flexledger.registry.provider_roles import Role
from flexledger.reports.chart import METERED, power_chart
from flexledger.web.fields import DateField, ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Notice, Text
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import fitted_chart
from flexledger.website.base.units import AboutAUnit
from flexledger.website.meters.days import UnitDayPage, values_table
from flexledger.website.meters.methods import how_made
from flexledger.website.today import words

_MOST_PARTS = 12


class Baseline(UnitDayPage):
    roles = (Role.OPERATIONS, Role.TRADING)
    title, tab = "Baseline", "metered-units"

    def usual_day(self) -> date:
        """The next that has been calculated, or else the last."""
        today, days = london_date(self.now), stored.versions().filter(unit=self.unit).values_list("day", flat=True)
        return days.filter(day__gte=today).first() or days.last() or today

    def blocks(self) -> Iterator[Block | None]:
        span, ref = self.span, self.unit.ref
        found = in_force_with_sources(self.unit, during=span)
        watts = found.baseline.by_minute(*span)
        yield Text("The baseline is what the unit is taken to do when it is not called. Delivery is measured from it.")
        yield self.day_chooser()
        if found.missing:
            causes = [
                f"{self._when(p.recipe.start, p.recipe.end)}: {readable(p.cause)}." for p in found.missing[:_MOST_PARTS]
            ]
            text = "An event at such a time cannot be paid until it has one."
            yield Notice(text, bullets=causes, title="Some of this day has no baseline", tone="bad")
        if (watts != GAP).any():
            yield fitted_chart(
                partial(power_chart, span.start, [("Baseline", METERED, watts)], np.zeros(len(watts), bool)),
                f"The baseline on {self.day_text}. The table below has the figures.",
                title=self.day_text,
            )
            yield values_table(self.request, found.baseline, self.now, heading="Baseline")
        elif not found.missing:
            why = "One is made only for your windows and events, and only a few days ahead."
            yield Notice(f"The unit has no baseline for {self.day_text}. {why}", tone="plain")
        yield from self._sources(found)
        yield Buttons(
            [
                self.button("Nominations", "nominations", ref),
                self.button("Calculate it again", "recalculate-baseline", ref),
                self.button("Ask for a review", "review-baseline", ref),
            ]
        )

    def _when(self, start: int, end: int) -> str:
        return words.period(from_minute(start), from_minute(end), self.now)

    def _sources(self, found: InForce) -> Iterator[Block]:
        said = [
            Text(f"The operator set it for {self._when(row.start, row.end)}.", bullets=[f"Their reason: {row.reason}"])
            for row in found.overrides
        ]
        if found.from_book.without_gaps().runs:
            said.append(Text("The operator supplied values with your contract. They stand over any calculated ones."))
        for version, event in zip(found.versions, stored.events_of(found.versions), strict=True):
            alike: dict[tuple[str, ...], list[str]] = {}
            for part in event.parts:
                alike.setdefault(tuple(how_made(part)), []).append(self._when(part.recipe.start, part.recipe.end))
            said += [Text(f"For {', '.join(times)}:", bullets=how) for how, times in alike.items()]
            left_out = f" It leaves out {count(len(event.assets_left_out), 'asset')}." if event.assets_left_out else ""
            said.append(Text(f"This is version {version.number}, of {london_text(version.calculated_at)}.{left_out}"))
        if said:
            yield Text(title="How it was made")
            yield from said


class _AsksAboutBaseline(FormPage, AboutAUnit):
    roles = (Role.OPERATIONS,)
    tab = "metered-units"

    @property
    def back(self) -> str:
        return url_of("baseline", self.unit.ref)


class DaysForm(QuestionForm):
    first_date = DateField(label="First day")
    last_date = DateField(f"Up to {reviews.MAX_DAYS_RECALCULATED} days in all.", label="Last day")


class Recalculate(_AsksAboutBaseline):
    title, submit = "Calculate a baseline again", "Calculate it again"
    form_class, in_one_commit = DaysForm, False

    def initial(self) -> dict[str, Any]:
        return {"first_date": "today", "last_date": "tomorrow"}

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "The portal does this by itself soon after new readings come. Use this page if you cannot wait. A change "
            "that needs the operator's approval still needs it."
        )

    def hand_over(self, values: dict[str, Any]) -> HttpResponse | None:
        days = Days(values["first_date"], values["last_date"])
        is_large = not replaying.work_behind(self.request) and kinds.BASELINE.is_large(self.unit.id, days)
        return self.leave_to_worker(stores=True) if is_large else None

    def act(self, values: dict[str, Any]) -> Done:
        days = Days(values["first_date"], values["last_date"])
        made = reviews.recalculate(unit=self.unit, days=days, **self.stamp)
        said = f"There is a new version for {count(made, 'day')}." if made else "No day's baseline has changed."
        return Done(said, f"{self.back}?day={days.first}")


class ReviewForm(QuestionForm):
    kind = forms.ChoiceField(
        label="What are you asking for?",
        widget=forms.RadioSelect,
        choices=[
            (Review.Kind.NOMINATION.value, "To nominate this unit's baseline ourselves"),
            (Review.Kind.RECALCULATION.value, "To have a baseline from last year's readings calculated again"),
        ],
    )
    from_date = DateField(label="From which day?")
    reason = ParsedField(Reason, label="Why?", help_text="Say what has changed at the site.")


class AskForReview(_AsksAboutBaseline):
    title, submit = "Ask for a baseline review", "Send the request"
    form_class, checks_first = ReviewForm, True

    def initial(self) -> dict[str, Any]:
        return {"from_date": date_text(london_date(self.now) + timedelta(days=1))}

    def blocks(self) -> Iterator[Block]:
        yield Text("The operator's staff decide. If a request of the same kind is waiting, this one replaces it.")

    def act(self, values: dict[str, Any]) -> Done:
        reviews.request_review(unit=self.unit, request=reviews.ReviewRequest(**values), **self.stamp)
        return Done("Your request is waiting for the operator. The baseline has not changed.", url_of("baselines"))
