"""A provider's own reliability, as the operator sees it."""

from collections.abc import Iterator
from dataclasses import replace

from flexledger.insight import showing
from flexledger.insight.queries import figures
from flexledger.insight.queries.figures import Answer
from flexledger.insight.tables import RELIABILITY
from flexledger.registry.provider_roles import Role
from flexledger.website.base.blocks import Block, Chart, Details, Figure, Figures, Table, Text
from flexledger.website.base.pages import Page

_HEADINGS = [column.heading for column in RELIABILITY.columns]


class Reliability(Page):
    roles = (Role.OPERATIONS, Role.TRADING)
    title = "Your reliability"

    def blocks(self) -> Iterator[Block | None]:
        question = figures.reliability_of(provider_id=self.provider_id, by="month", now=self.now)
        months = figures.answer(question)
        yield Text(
            f"From {question.days}. The operator sees the same figures when it awards a trade or dispatches. "
            f"They change no payment. {showing.freshness(months.as_at)}"
        )
        if not months.lines:
            yield Text("There are no figures yet. They start with your first event or statement.")
            return
        headlines = (RELIABILITY.column(name) for name in RELIABILITY.headlines)
        yield Figures([Figure(each.heading, each.text(months.total[each.name]) or "None yet") for each in headlines])
        yield Chart(svg) if (svg := showing.chart(months)) else None
        yield Table(["Month", *_HEADINGS], self._rows(months), title="By month")
        number = figures.page_number(self.request.GET.get("page", ""))
        units = figures.answer(replace(question, by="unit"), page=number)
        yield Table(
            ["Unit", *_HEADINGS],
            self._rows(units),
            title="By unit",
            note="Units that are dispatched together are measured together, so each has its group's figures.",
            previous_url=f"?page={number - 1}" if number > 1 else "",
            next_url=f"?page={number + 1}" if units.has_more else "",
        )
        meanings = [f"{each.heading}. {each.meaning}" for each in RELIABILITY.columns]
        yield Details(bullets=meanings, title="What the figures mean")

    def _rows(self, answer: Answer) -> list[list[object]]:
        return [
            [
                self.link(line.named.name, "unit", line.named.ref) if line.named.record else line.named.name,
                *(text or None for text in showing.texts(answer, line.values)),
            ]
            for line in answer.lines
        ]
