"""What a month has earned so far."""

from collections.abc import Iterator
from functools import cached_property

from flexledger.background import kinds
from flexledger.core.calendar import Month, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.reports import earnings
from flexledger.settlement.queries.statements import statements_of
from flexledger.website.base.blocks import Block, Buttons, Figure, Figures, Link, Notice, Text, link, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.money.base import MoneyPage, in_one_line, month_in_address


class Earnings(MoneyPage):
    @cached_property
    def month(self) -> Month:
        asked = self.request.GET.get("month")
        return month_in_address(asked) if asked else Month.containing(self.now)

    @property
    def title(self) -> str:
        return f"Earnings so far for {self.month.name}"

    def is_large(self) -> bool:
        return kinds.SETTLING.is_large([self.month], self.provider_id)

    def blocks(self) -> Iterator[Block]:
        found = earnings.to_date(provider_id=self.provider_id, month=self.month, now=self.now)
        if statements_of(provider_id=self.provider_id, month=self.month).exists():
            paid = self.link("This month has a statement, which is what you are paid.", "statement", self.month)
            yield Notice(paid)
        if found.held_awards:
            title = f"The total leaves out {count(found.held_awards, 'held award')}"
            yield Notice("A held award's amount is unknown, not zero. The table says why.", title=title, tone="warning")
        yield Figures(
            [
                Figure("Earned so far", pounds(found.total_pence), f"At {london_text(found.as_at)}", "good"),
                Figure("Availability", pounds(found.availability_pence), "For being ready"),
                Figure("Utilisation", pounds(found.utilisation_pence), "For delivering"),
            ]
        )
        yield Text(earnings.NOTE)
        yield self.paged(
            ["Award", "Events", "Availability", "Utilisation", "Total"],
            sorted(found.awards, key=lambda each: (each.held is None, not each.missing_minutes)),
            self._row,
            title="By award",
            empty="No award of yours runs in this month. Once you win one, what it earns is shown here.",
        )
        # The last days of a month are paid with the next under a weekly scheme.
        others = (each for each in map(Month.containing(self.now).plus, (-1, 0, 1)) if each != self.month)
        yield Buttons([Link(f"See {each.name}", f"{url_of('earnings')}?month={each}") for each in others])

    def _row(self, each: earnings.AwardEarnings) -> list[object]:
        missing = f"no reading for {count(each.missing_minutes, 'minute')}" if each.missing_minutes else ""
        notes = in_one_line("; ".join(filter(None, [each.held, missing, each.caveat])))
        events = link(f"{each.events:,}", url_of("award-events", each.award)) if each.events else "0"
        parts = (
            None if pence is None else pounds(pence) for pence in (each.availability_pence, each.utilisation_pence)
        )
        total = tag("Held", "warning") if each.total_pence is None else pounds(each.total_pence)
        return [with_note(self.link(each.award, "award", each.award), notes), events, *parts, total]
