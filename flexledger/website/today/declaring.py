"""Giving notice of unavailability, with what it will cost."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django.db.models import Q
from django.shortcuts import get_object_or_404

from flexledger.core import typed
from flexledger.core.calendar import LAST_YEAR, from_minute, london_text
from flexledger.core.power import parse_watts
from flexledger.core.values import Reason
from flexledger.dispatch.operations import notices
from flexledger.dispatch.queries import today
from flexledger.dispatch.queries.notice_cost import NoticeCost, cost_of_notice
from flexledger.registry.provider_roles import Role
from flexledger.rules.payments.case import Notice as Unavailable
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award
from flexledger.trades.queries.awards import awards_of
from flexledger.web.fields import ParsedField, TimeField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Facts, Notice, Search, Table, Text, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import kw
from flexledger.website.today import words

_EVENTS_NAMED = 5


class AboutUnavailability(Page):
    roles = (Role.OPERATIONS,)
    tab, keeps_dispatch_going = "unavailability", True


class ChooseAward(AboutUnavailability):
    title = "Which award will be unavailable?"

    @property
    def back(self) -> str:
        return url_of("unavailability")

    def blocks(self) -> Iterator[Block | None]:
        awards = today.open_awards(provider_id=self.provider_id, now=self.now)
        if text := self.words_asked:
            of_unit = Q(dispatch_group__units__ref__icontains=text) | Q(dispatch_group__units__name__icontains=text)
            awards = awards.filter(Q(ref__icontains=text) | of_unit).distinct()
        table = Table.paged(
            self.request,
            ["Award", "Units", "Zone", "Ends"],
            awards,
            lambda some: list(map(self._row, some)),
            left=4,
            empty="No award matches."
            if text
            else "You have no running or coming award, so there is nothing to declare.",
        )
        yield Text("A notice is for one award, and takes out all its units. Give one for each award that is affected.")
        yield Search("Find an award or a unit", text) if text or table.next_url or table.previous_url else None
        yield table

    def _row(self, award: Award) -> list[object]:
        product = PRODUCTS[award.product].name if award.product else ""
        return [
            with_note(self.link(award.ref, "declare-unavailable", award.ref), product),
            words.units_text(award.dispatch_group.units.all()),
            award.zone.name,
            london_text(award.ends_at) if award.ends_at and award.ends_at.year < LAST_YEAR else "No end date",
        ]


class NoticeForm(QuestionForm):
    start = TimeField(label="Unavailable from")
    end = TimeField("You can end it sooner if you are ready sooner.", label="Until", is_end=True)
    remaining_mw = ParsedField(
        lambda text: parse_watts(typed.kilowatts(str(text)), 1_000),
        label="How many kW can you still deliver?",
        required=False,
        help_text="Leave it empty if you can deliver none.",
    )
    reason = ParsedField(Reason, label="Why?", help_text="The operator's staff see this.")

    def adapt(self, record: Award) -> None:
        if not notices.needs_acceptance(record):
            del self.fields["remaining_mw"]


def _notice(values: dict[str, Any]) -> Unavailable:
    return Unavailable(values["start"], values["end"], values.get("remaining_mw"))


class DeclareUnavailable(FormPage, AboutUnavailability):
    title, submit = "Declare unavailability", "Give notice"
    form_class = NoticeForm

    @cached_property
    def record(self) -> Award:
        return get_object_or_404(awards_of(provider_id=self.provider_id), ref=self.kwargs["ref"])

    @property
    def caption(self) -> str:
        return f"Award {self.record.ref}"

    @property
    def back(self) -> str:
        return url_of("choose-unavailable")

    def blocks(self) -> Iterator[Block]:
        units = words.units_text(self.record.dispatch_group.units.all())
        yield Text(f"This is for {units}. You will see what it costs before it is sent.")

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        notice = _notice(values)
        yield Facts(
            [
                ("Award", self.record.ref),
                ("Units", words.units_text(self.record.dispatch_group.units.all())),
                ("Unavailable", words.period(from_minute(notice.start), from_minute(notice.end), self.now)),
                ("You can still deliver", None if notice.remaining_w is None else kw(notice.remaining_w)),
                ("Why", values["reason"]),
            ]
        )
        cost = list(self._cost(notice, cost_of_notice(award=self.record, notice=notice)))
        yield Notice(bullets=cost, title="What this will cost", tone="warning")

    def _cost(self, notice: Unavailable, cost: NoticeCost) -> Iterator[str]:
        product, is_judged = PRODUCTS.get(self.record.product), notices.needs_acceptance(self.record)
        if cost.counts_as != (notice.start, notice.end):
            whole = words.period(from_minute(cost.counts_as.start), from_minute(cost.counts_as.end), self.now)
            yield f"Part of a period counts as all of it, so this counts as {whole}."
        time = f"{words.length(cost.window_minutes)} of your windows"
        if not cost.window_minutes:
            yield "It touches none of the time for which you are now available, so you lose no payment for that."
        elif notice.remaining_w:
            yield f"For {time}, you can be called and paid for no more than {kw(notice.remaining_w)}."
        else:
            yield from [f"You lose the availability payment for {time}."] if cost.is_paid_to_wait else []
            if product and product.is_scheduled:
                yield f"You lose the pay for delivery that is scheduled in {time}, unless it is instructed already."
            else:
                yield "You will get no new instruction for that time, so cannot earn by delivering."
        fate = ", and a shortfall can lower your availability pay" if cost.is_paid_to_wait else ""
        fate = ", unless the operator accepts this notice" if is_judged else fate
        for row in cost.instructed[:_EVENTS_NAMED]:
            when = words.period(row.starts_at, row.ends_at, self.now)
            yield f"You have been instructed already for {when}. That event is still assessed in full{fate}."
        if rest := cost.instructed[_EVENTS_NAMED:]:
            yield f"The same goes for {len(rest):,} more."
        if is_judged:
            yield "The operator must accept this notice, and needs a form from you first. You can send that next."

    def act(self, values: dict[str, Any]) -> Done:
        row = notices.give_notice(award=self.record, notice=_notice(values), reason=values["reason"], **self.stamp)
        said = f"You have given notice for {words.period(row.starts_at, row.ends_at, self.now)}."
        return Done(said, url_of("notice", row.id))
