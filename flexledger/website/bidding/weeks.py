"""An award's weeks: declaring what it can offer, and its price in the joint utilisation competition."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import msgspec
from django.db.models import Max
from django.http import Http404, QueryDict

from flexledger.core.calendar import MINUTES_PER_DAY, date_text, london_date, london_text, to_minute
from flexledger.core.money import format_price
from flexledger.core.text import count
from flexledger.core.values import Price
from flexledger.rules.cycles import Week
from flexledger.trades.events import AcceptedWindow
from flexledger.trades.models import Award
from flexledger.trades.operations import weeks as operations
from flexledger.trades.queries import declarations, weeks
from flexledger.trades.terms import DeclarationTerms
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Text, joined, tag, with_note
from flexledger.website.base.fields import number_field
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.bidding import words
from flexledger.website.bidding.awards import InAward
from flexledger.website.bidding.base import BiddingForm, BiddingPage, for_a_form, low_price_notice
from flexledger.website.bidding.declaration_form import DeclarationForm, Declaring, rows_in

_BASES = {
    "own": "What you declared for this week",
    "standing": "Your standing declaration",
    "whole": "All that was awarded",
    "reduced-price": "Your price for this week",
    "capped-price": "Your awarded price",
}


def _windows_table(windows: Iterable[AcceptedWindow], **options: Any) -> Table:
    rows = [[words.span_text(to_minute(w.starts_at), to_minute(w.ends_at)), kw(w.capacity_w)] for w in windows]
    return Table(["When", "Power"], rows, **options)


class DeclarationList(BiddingPage):
    title = "Weekly declarations"

    def blocks(self) -> Iterator[Block]:
        week = declarations.first_open_week(self.now)

        def row(award: Award) -> list[object]:
            due = declarations.DueDeclaration.of(award, week)
            text, name = ("Declare", "declare") if award.is_weekly else ("Change the price", "week-price")
            return [
                with_note(self.link(award.ref, "week", award.ref, week), award.zone.name),
                _BASES[due.basis],
                words.per_mwh(due.price_e4),
                self.link(text, name, award.ref, week),
            ]

        yield Text(
            "Some awards are confirmed a week at a time, so you can say what you are able to offer. "
            "With a long-term Dynamic award, you can lower your price for a week to be called sooner."
        )
        yield Table.paged(
            self.request,
            ["Award", "If you do nothing, it offers", "Utilisation price", ""],
            declarations.open_for(week, provider_id=self.provider_id),
            lambda awards: [*map(row, awards)],
            title=f"The week from Monday {date_text(week.monday)}",
            note=f"The cut-off is {words.cut_off_text(week)}.",
            left=2,
            empty=joined(
                [
                    "No award needs anything for this week. For later weeks, open one of",
                    self.link("your awards.", "awards"),
                ],
                " ",
            ),
        )


class _InWeek(InAward):
    @cached_property
    def week(self) -> Week:
        week = Week(self.date_in_route("monday"))
        if any(week.problems()):
            raise Http404
        return week

    @property
    def back(self) -> str:
        return url_of("week", self.award.ref, self.week) if "monday" in self.kwargs else super().back


class WeekPage(_InWeek):
    @property
    def title(self) -> str:
        return f"The week from Monday {date_text(self.week.monday)}"

    @property
    def back(self) -> str:
        return url_of("award", self.award.ref)

    def blocks(self) -> Iterator[Block]:
        award, week, found = self.award, self.week, weeks.standing_in(self.award, self.week)
        text, tone, meaning = self.week_state(found)
        yield Text(joined([tag(text, tone), meaning], " "))
        is_open = declarations.open_for(week, provider_id=self.provider_id).filter(id=award.id).exists()
        if is_open and self.now < week.cut_off_at:
            label, name = (
                ("Declare for this week", "declare") if award.is_weekly else ("Change the price", "week-price")
            )
            yield Buttons([self.button(label, name, award.ref, week, style="primary")])
        won, lost = found.juc_periods_won, found.juc_periods_lost or 0
        competition = won is not None and with_note(
            f"Won {count(won, 'period')}, and lost {lost:,}",
            "You can still be called in a period that you lost, and your availability payment is the same."
            if lost
            else "",
        )
        rows: list[tuple[str, object]] = [
            ("Cut-off", readable(words.cut_off_text(week))),
            ("The operator accepts by", london_text(found.accept_by) if found.state in ("open", "declared") else None),
            ("Utilisation price", words.per_mwh(found.utilisation_price)),
            ("Joint utilisation competition", competition or None),
        ]
        yield Facts(rows)
        if found.accepted or not award.is_weekly:
            yield _windows_table(found.accepted, title="Accepted", empty="The award has no window in this week.")
        if award.is_weekly:
            yield _windows_table(found.offered, title="Offered", empty="Nothing is offered in this week.")
        has_earlier = award.starts_at and award.starts_at < week.starts_at
        has_later = award.ends_at and award.ends_at > week.ends_at
        earlier = self.button("Previous week", "week", award.ref, week.plus(-1)) if has_earlier else None
        yield Buttons([earlier, self.button("Next week", "week", award.ref, week.plus(1)) if has_later else None])


class Declare(_InWeek, BiddingForm):
    """For the route's week or, with none, the standing declaration."""

    form_class, form_template, submit = DeclarationForm, "website/bidding/declaration.html", "Send this declaration"

    @property
    def own_week(self) -> Week | None:
        return self.week if "monday" in self.kwargs else None

    @property
    def title(self) -> str:
        return f"Declare for the week from {date_text(self.week.monday)}" if self.own_week else "Standing declaration"

    @cached_property
    def record(self) -> Declaring:
        awarded_w = self.award.windows.aggregate(most=Max("capacity_w"))["most"] or 0
        whole = DeclarationTerms(capacity_w=awarded_w // 1_000 * 1_000)
        return Declaring(awarded_w, weeks.declaration_for(self.award, self.own_week) or whole)

    def refuse_if_closed(self) -> None:
        operations.refuse_unless_declarable(self.award, self.own_week, now=self.now)

    def _scope(self) -> str:
        if self.own_week:
            return f"It comes before any standing declaration. The cut-off is {words.cut_off_text(self.week)}."
        first = date_text(declarations.first_open_week(self.now).monday)
        return f"It applies to every week from Monday {first}, except those for which you declare separately."

    def blocks(self) -> Iterator[Block]:
        yield Text(self._scope())

    def edit(self, button: str, data: QueryDict) -> None:
        if button == "row":
            row = rows_in(data)
            data[f"start_{row}"], data[f"end_{row}"] = "0", str(MINUTES_PER_DAY)

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        terms, award = values["terms"], self.award
        opening = Week.containing(london_date(award.starts_at or self.now))
        week = self.own_week or max(declarations.first_open_week(self.now), opening)
        offered, limits = weeks.offer_under(award, week, terms)
        times = [
            f"{words.days_text(each.days)}, {words.clock_range(each.start, each.end)}" for each in terms.hours or ()
        ]
        rows = [("Power", kw(terms.capacity_w)), ("Times", "\n".join(times) or "All that were awarded")]
        yield Facts([*rows, *words.limit_rows(msgspec.structs.asdict(limits))], title=self.caption, note=self._scope())
        if offered:
            title = f"What it offers in the week from {date_text(week.monday)}"
            yield _windows_table(map(AcceptedWindow.of, offered), title=title, note="Only what is accepted is paid.")
        else:
            yield Notice(
                f"It offers nothing in the week from {date_text(week.monday)}, so will earn nothing.", tone="warning"
            )

    def act(self, values: dict[str, Any]) -> Done:
        with for_a_form():
            operations.declare(award=self.award, week=self.own_week, terms=values["terms"], **self.stamp)
        return Done("Your declaration has been sent.", self.back)


class PriceForm(QuestionForm):
    utilisation_price = number_field(Price, label="Utilisation price for the week, in £/MWh")

    def adapt(self, record: Award) -> None:
        self.fields[
            "utilisation_price"
        ].help_text = f"At most your awarded {words.per_mwh(record.utilisation_price_e4)}."


class WeekPrice(_InWeek, BiddingForm):
    form_class, submit = PriceForm, "Send this price"

    @property
    def title(self) -> str:
        return f"Your price for the week from {date_text(self.week.monday)}"

    @property
    def record(self) -> Award:
        return self.award

    def refuse_if_closed(self) -> None:
        operations.refuse_unless_competing(self.award, self.week, now=self.now)

    def initial(self) -> dict[str, Any]:
        return {"utilisation_price": format_price(weeks.utilisation_price(self.award, self.week) or 0)}

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "Each week, Dynamic awards compete in the joint utilisation competition, and the cheapest is called first. "
            f"You can change your price until {words.cut_off_text(self.week)}. It is sealed until then."
        )

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        yield low_price_notice([values["utilisation_price"]])
        prices = {"Awarded price": self.award.utilisation_price_e4, "Price for the week": values["utilisation_price"]}
        yield Facts([(label, words.per_mwh(price_e4)) for label, price_e4 in prices.items()], title=self.caption)
        yield Text(
            "Every call in the week is paid at this price, whether you win or lose the competition. "
            "Your availability payment does not change."
        )

    def act(self, values: dict[str, Any]) -> Done:
        price_e4 = values["utilisation_price"]
        with for_a_form():
            operations.reduce_utilisation_price(award=self.award, week=self.week, price_e4=price_e4, **self.stamp)
        return Done(f"Your price for the week is {words.per_mwh(price_e4)}.", self.back)
