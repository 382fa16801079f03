"""Today and tomorrow. It has a reserved lane, so everything on it is bounded."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.utils.html import format_html

from flexledger.background import kinds
from flexledger.core.calendar import LONDON, from_minute
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.queries import today
from flexledger.reports import live
from flexledger.rules.dispatch import outages
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import AvailabilityWindow
from flexledger.website.base.blocks import Block, Buttons, Details, Notice, Table, Text, joined, link, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.today import words
from flexledger.website.today.signals import KEEP_CURRENT, ShowsSignals, card

REFRESH_SECONDS = 30
MOST_CARDS, MOST_WARNINGS = 20, 5

_WHY_OUT = {
    outages.STOP: "Emergency stop",
    outages.UNPROVEN: "No proving test passed",
    outages.BARRED: "Account suspended",
    outages.LIMITS: "Beyond your run limits",
    today.REDUCED: "Reduced power",
    today.STOOD_DOWN: "Stood down",
}
_HOW_IT_WORKS = (
    "An instruction appears here as soon as the operator gives it. Unless you take your signals by email or through "
    "your own system, nothing else will tell you, so keep this page open during your windows. An event that you miss "
    "is still assessed.\n\n"
    "An instruction counts as delivered to you once this page has shown it to anyone in your company. Acknowledging it "
    "tells the control room that a person has seen it.\n\n"
    "A phone that is asleep does not reload the page, and you must sign in again each day."
)


class Today(ShowsSignals):
    allowance = "signals"
    title = "Today and tomorrow"

    @property
    def keeps_current(self) -> bool:
        return KEEP_CURRENT in self.request.GET

    @cached_property
    def unanswered(self) -> int:
        return today.signals_to_acknowledge(provider_id=self.provider_id, now=self.now).count()

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        # The number shows in the browser's tab while another is in front.
        title = f"{count(self.unanswered, 'instruction')} to acknowledge" if self.unanswered else self.title
        answer = self.render(self.blocks(), title=title, caption=self.title if self.unanswered else "")
        answer["Cache-Control"] = "no-store"
        if self.keeps_current:
            answer["Refresh"] = str(REFRESH_SECONDS)
        return answer

    def blocks(self) -> Iterator[Block | None]:
        yield self._freshness()
        yield from self._instructions()
        yield from self._warnings()
        yield Buttons(
            [
                self.button("Declare unavailability", "choose-unavailable"),
                self.button("Emergency stop", "stops", style="danger"),
            ]
        )
        yield Table.paged(
            self.request,
            ["When", "Task", "Award", "Available"],
            today.coming_windows(provider_id=self.provider_id, now=self.now),
            self._window_rows,
            left=4,
            title="Your windows",
            empty="You have no windows today or tomorrow.",
        )
        yield from self._events("Other events", today.unsignalled(provider_id=self.provider_id, now=self.now))
        yield from self._events("Ended today", today.ended_today(provider_id=self.provider_id, now=self.now))
        yield Details(_HOW_IT_WORKS, title="How instructions reach you")

    def _freshness(self) -> Text:
        time, url = f"{self.now.astimezone(LONDON):%H:%M:%S}", url_of("today")
        if self.keeps_current:
            said, switch = f"It reloads every {REFRESH_SECONDS} seconds.", link("Stop reloading", url)
        else:
            said, switch = "It does not change by itself.", link("Keep it up to date", f"{url}?{KEEP_CURRENT}")
        return Text(format_html("As at {}. {} {}", time, said, switch))

    def _instructions(self) -> Iterator[Block]:
        own: dict[str, Any] = {"provider_id": self.provider_id, "now": self.now}
        first = list(today.signals_to_acknowledge(**own)[:MOST_CARDS])
        others = today.other_signals(**own)
        cards = [*first, *others[: MOST_CARDS + 1]]
        is_crowded = len(cards) - len(first) > MOST_CARDS
        self.note_shown(cards := first if is_crowded else cards)
        running = [
            s.instruction for s in cards if s.instruction.group and s.instruction.status_at(self.now) == "running"
        ]
        is_quick = running and not kinds.DELIVERY.is_large(running)
        deliveries = live.delivery_of(running, now=self.now) if is_quick else {}
        for signal in cards:
            row = signal.instruction
            yield card(
                signal,
                self,
                answer_url=self._answer_url(signal),
                delivery_url=row in running and url_of("delivery", row.id),
                delivery=row.id in deliveries and words.delivery_text(deliveries[row.id]),
            )
        if (more := self.unanswered - len(first)) > 0:
            yield Notice(f"{more:,} more will appear as you acknowledge these.", tone="warning")
        if is_crowded:
            header = ["Instruction", "When", "Units", ""]
            yield Table.paged(self.request, header, others, self._signal_rows, left=4, title="Instructions")
        elif not cards:
            yield Notice("No instruction is waiting. Anything that is scheduled below still stands.", tone="plain")

    def _answer_url(self, signal: Signal) -> str:
        return url_of("acknowledge", signal.id) + (f"?{KEEP_CURRENT}" if self.keeps_current else "")

    def _signal_rows(self, signals: list[Signal]) -> list[list[object]]:
        self.note_shown(signals)
        return [
            [
                with_note(words.headline(signal), " ".join(words.remarks(signal))),
                words.when(signal, self.now),
                words.units_of(signal.instruction),
                joined(
                    [
                        link("Answer", self._answer_url(signal)),
                        *(
                            [self.link("Delivery", "delivery", signal.instruction_id)]
                            if signal.instruction.group
                            else []
                        ),
                    ]
                ),
            ]
            for signal in signals
        ]

    def _warnings(self) -> Iterator[Block]:
        if stops := today.stops_in_force(provider_id=self.provider_id)[:MOST_WARNINGS]:
            each = [self.link(f"Restore {unit_name(stop.unit)}", "restore-unit", stop.unit.ref) for stop in stops]
            text = "A stopped unit's awards cannot be called, and earn no availability."
            yield Notice(text, bullets=each, title="Emergency stops in force", tone="bad")
        if owing := today.notices_owing_a_form(provider_id=self.provider_id)[:MOST_WARNINGS]:
            each = [
                self.link(f"{row.award.ref}: due by {words.moment(row.form_due_at, self.now)}", "notice-form", row.id)
                for row in owing
                if row.form_due_at
            ]
            text = "The operator cannot accept a notice of unavailability unless its form comes in time."
            yield Notice(text, bullets=each, title="Forms to send", tone="warning")

    def _window_rows(self, windows: Sequence[AvailabilityWindow]) -> list[list[object]]:
        out, rows = today.times_out(windows), list[list[object]]()
        for window in windows:
            award, product = window.award, PRODUCTS.get(window.award.product)
            if product and product.is_scheduled:
                task = with_note(f"Deliver {kw(window.capacity_w)}", "It is scheduled, so do not wait to be called.")
            else:
                notice = product and product.notice_minutes
                warning = f"You will get at least {words.length(notice)} to respond." if notice else ""
                task = with_note(f"Be ready to deliver {kw(window.capacity_w)}", warning)
            parts = [
                with_note(
                    tag(_WHY_OUT.get(cause, "Unavailable"), "warning"),
                    words.period(from_minute(start), from_minute(end), self.now),
                )
                for start, end, cause in out[window.id]
            ]
            rows.append(
                [
                    words.period(window.starts_at, window.ends_at, self.now),
                    task,
                    with_note(award.ref, words.units_text(award.dispatch_group.units.all())),
                    joined(parts, " ") if parts else tag("Yes", "good"),
                ]
            )
        return rows

    def _events(self, title: str, events: Any) -> Iterator[Block]:
        def row(event: Instruction) -> list[object]:
            when = self.link(words.period(event.starts_at, event.ends_at, self.now), "delivery", event.id)
            return [when, words.order(event), words.units_of(event)]

        header = ["When", "Instruction", "Units"]
        table = Table.paged(self.request, header, events, lambda some: list(map(row, some)), left=3, title=title)
        if table.rows or table.previous_url:
            yield table
