"""What an event or a proving test delivered, with no price or payment."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from django.shortcuts import get_object_or_404

from flexledger.background import kinds
from flexledger.core.calendar import from_minute, london_text, to_minute
from flexledger.core.numbers import format_ratio, parse_decimal, round_half_away
from flexledger.core.series import GAP, Ints
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction, ProvingTest
from flexledger.dispatch.queries import today
from flexledger.dispatch.queries.instructions import instructions_of
from flexledger.registry.provider_roles import Role
from flexledger.reports import live
from flexledger.reports.chart import chart_of
from flexledger.reports.queries import reports_of
from flexledger.rules.payments.performance import Trace
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Text, Tone, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import fitted_chart, flow, kw, mean_w
from flexledger.website.today import words

_HALF_HOUR = 30
_OUTCOMES: dict[str, Tone] = {"waiting": "info", "passed": "good", "failed": "bad"}


def _delivered(trace: Trace) -> Ints:
    """In the direction instructed, for the minutes that are assessed and known."""
    is_known = (trace.metered_w != GAP) & (trace.target_w != GAP)
    return np.where(is_known, (trace.metered_w - trace.baseline_w) * np.sign(trace.instructed_w), GAP)


class Delivery(Page):
    roles = (Role.OPERATIONS,)
    title, tab = "Delivery against target", "today"
    keeps_dispatch_going = True

    @cached_property
    def event(self) -> Instruction:
        return get_object_or_404(instructions_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def caption(self) -> str:
        return self.event.ref

    @property
    def back(self) -> str:
        return url_of("today")

    def is_large(self) -> bool:
        return kinds.DELIVERY.is_large([self.event])

    def blocks(self) -> Iterator[Block | None]:
        event, status = self.event, self.event.status_at(self.now)
        if status in ("coming", Instruction.State.STOOD_DOWN):
            yield Notice("This event has not started." if status == "coming" else "This event was cancelled.")
            return
        latest = live.delivery_of([event], now=self.now)[event.id] if status == "running" else None
        yield Facts(
            [
                ("Instruction", words.order(event)),
                ("When", words.period(event.starts_at, event.ends_at, self.now)),
                ("Units", words.units_of(event)),
                ("Delivering now", latest and words.delivery_text(latest)),
            ]
        )
        trace = live.trace_of(event)
        if not trace.instructed_w.any():
            yield Notice("No minute of this event is assessed, so it has no target.")
            return
        step = max(unit.minutes for unit in event.group.units.all()) if event.group else 1
        due = max(0, to_minute(self.now) // step * step - trace.start)
        if missing := int(trace.is_missing[:due].sum()):
            text = "Time with no reading earns nothing. Where only some assets are silent, the rest are still paid."
            yield Notice(text, title=f"Readings are missing for {count(missing, 'minute')}", tone="warning")
        if (trace.baseline_w[trace.instructed_w != 0] == GAP).any():
            yield Notice("Some of this event has no baseline yet, so its target cannot be shown.", tone="warning")
        else:
            yield fitted_chart(
                partial(chart_of, trace, due_minutes=due),
                "Metered power against the baseline and the target. The table below has the figures.",
                note="This is a guide, from the readings that have come so far. Your statement decides what is paid.",
            )
        judged = ["Delivered", "Of the target"] if event.set_point_w is None else ["Cut", "Of the cut asked for"]
        header = ["From", "Baseline", "Metered", *judged]
        yield Table(header, list(self._rows(trace)), title="By half hour")
        is_reported = reports_of(provider_id=self.provider_id).filter(instruction=event).exists()
        yield Buttons(
            [
                self.button("Upload a meter file", "new-meter-file") if missing else None,
                self.button("See what it earned", "event", event.id) if is_reported else None,
            ]
        )

    def _rows(self, trace: Trace) -> Iterator[list[object]]:
        delivered, end = _delivered(trace), trace.start + len(trace.metered_w)
        for start in range(trace.start - trace.start % _HALF_HOUR, end, _HALF_HOUR):
            own = slice(max(start - trace.start, 0), start + _HALF_HOUR - trace.start)
            is_known = delivered[own] != GAP
            given, asked = (int(each[own][is_known].sum()) for each in (delivered, np.abs(trace.instructed_w)))
            part = "" if is_known.all() else f"in {int(is_known.sum())} of {len(is_known)} minutes"
            yield [
                words.clock(from_minute(max(start, trace.start))),
                flow(mean_w(trace.baseline_w[own])),
                flow(mean_w(trace.metered_w[own])),
                with_note(kw(mean_w(delivered[own]) or 0), part) if asked else None,
                f"{round_half_away(100 * given, asked)}%" if asked else None,
            ]


def _percent(ratio: str) -> str | None:
    if not ratio:
        return None
    top, bottom = parse_decimal(ratio)
    return f"{format_ratio((100 * top, bottom), places=1)}%"


class ProvingTests(Page):
    roles = (Role.OPERATIONS,)
    title = "Proving tests"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "Some products cannot be called, and earn nothing, until your units pass a proving test. The operator "
            "arranges it, and it reaches you like any instruction. It is not paid. Send its readings afterwards, so "
            "that it can be judged."
        )
        yield Table.paged(
            self.request,
            ["When", "Award", "Outcome", "Delivered", "Minutes with no reading"],
            today.proving_tests_of(provider_id=self.provider_id),
            lambda tests: list(map(self._row, tests)),
            left=3,
            empty="You have had no proving test. If an award needs one, ask the operator to arrange it.",
        )

    def _row(self, test: ProvingTest) -> list[object]:
        row = test.instruction
        return [
            self.link(london_text(row.starts_at), "delivery", row.id),
            row.unit_id,
            tag(test.get_outcome_display(), _OUTCOMES.get(test.outcome, "plain")),
            _percent(test.delivery),
            test.missing_minutes,
        ]
