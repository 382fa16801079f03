"""What the bidding pages share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any

from django.http import Http404, HttpRequest
from django.http.response import HttpResponseBase

from flexledger.core.calendar import london_text, parse_date
from flexledger.core.errors import Problem, Refusal
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries.qualification import before_trading
from flexledger.settlement.payment_warnings import PaymentWarning
from flexledger.trades.queries.bidding import UnitOption, units_in, zone_ids_of
from flexledger.website.base.blocks import Block, Buttons, Link, Notice, Search, Table, Tone, joined, tag, with_note
from flexledger.website.base.forms import FormPage
from flexledger.website.base.pages import Page
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.bidding.words import per_mwh, sentence

YOUR_BID = "your bid"
"""The place of a bid that was typed into a form."""
SEALED = "It is sealed until then, even from the operator's staff."
_LEAST_LIKELY_E4 = 10_000
"""£1 for a MWh."""
IN_FULL = "You deliver in full, and your meter readings show it. The amounts are before VAT."

_STATES: dict[str, tuple[str, Tone]] = {
    "submitted": ("Sent", "info"),
    "waiting": ("Waiting for the result", "info"),
    "withdrawn": ("Withdrawn", "plain"),
    "won": ("Won", "good"),
    "lost": ("Not accepted", "warning"),
    "void": ("Nothing bought", "plain"),
}
_TOO_LATE = ("trade-closed", "gate-closed", "weekly-cut-off")
_WARNINGS_SHOWN = 20


def state_tag(state: str, *, is_open: bool) -> str:
    return tag(*_STATES["waiting" if state == "submitted" and not is_open else state])


def state_counts(counts: Mapping[str, int]) -> str:
    told = [f"{counts[state]:,} {text.lower()}" for state, (text, _) in _STATES.items() if state in counts]
    return ", ".join(told) or "None"


def unit_remarks(option: UnitOption) -> str:
    causes = (each.cause for each in option.problems or option.limits)
    return " ".join(sentence(cause if cause.startswith("it") else f"it {cause}") for cause in causes)


def warnings_notice(warnings: Sequence[PaymentWarning], text: str) -> Notice | None:
    bullets = []
    for each in warnings[:_WARNINGS_SHOWN]:
        due = f" Do this by {london_text(each.due_at)}." if each.due_at and each.who == "provider" else ""
        bullets.append(with_note(sentence(": ".join(filter(None, [each.place, each.cause]))), each.remedy + due))
    if rest := len(warnings[_WARNINGS_SHOWN:]):
        bullets.append(f"And {rest:,} more, which are due later.")
    return Notice(text, bullets, tone="warning", title="What would stop you being paid") if bullets else None


def low_price_notice(prices_e4: Iterable[int | None]) -> Notice | None:
    """Electricity bills are by the kWh, so a price may have been typed a thousand times too low."""
    if not (low := [price for price in prices_e4 if price and 0 < price < _LEAST_LIKELY_E4]):
        return None
    typed, meant = per_mwh(low[0]), per_mwh(low[0] * 1_000)
    text = f"You have asked for {typed}. If you meant that for each kWh, change it to {meant}."
    return Notice(text, tone="warning", title="Is your price right?")


def bid_warnings_notice(warnings: Sequence[PaymentWarning]) -> Notice | None:
    return warnings_notice(warnings, "None of this stops you bidding.")


def _for_a_form(problem: Problem) -> Problem:
    place = problem.place.removeprefix(YOUR_BID).removeprefix(", ")
    if problem.rule in _TOO_LATE:
        return replace(problem, cause=f"{problem.cause}. This came too late, so nothing was changed")
    if place.startswith("unit "):
        return Problem("units", f"{place}{':' if problem.cause.startswith('it') else ''} {problem.cause}", problem.rule)
    if problem.rule in ("dispatch-group", "unknown-unit"):
        return replace(problem, place="units")
    if problem.place == YOUR_BID and problem.rule in ("half-hour", "installed-capacity"):
        return Problem("", f"{YOUR_BID} {problem.cause}", problem.rule)
    return replace(problem, place=place)


@contextmanager
def for_a_form() -> Iterator[None]:
    """Put a unit's problems beside the list of units, and tell a latecomer what became of the form."""
    try:
        yield
    except Refusal as refusal:
        refusal.problems = [*map(_for_a_form, refusal.problems)]
        raise


class BiddingPage(Page):
    roles: tuple[Role, ...] = (Role.TRADING,)
    styles = ("bidding",)

    @cached_property
    def zone_ids(self) -> set[int] | None:
        """The provider's own, unless the person has asked for all."""
        return None if self.request.GET.get("zones") == "all" else zone_ids_of(provider_id=self.provider_id)

    def zone_switch(self) -> Buttons:
        path = self.request.path
        everywhere, own = Link("Show every zone", "?zones=all"), Link("Show only your zones", path)
        return Buttons([own if self.zone_ids is None else everywhere])

    def date_in_route(self, name: str) -> date:
        try:
            return parse_date(self.kwargs[name])
        except ValueError:
            raise Http404 from None

    def barriers(self, more: Iterable[Problem] = ()) -> Notice | None:
        if not (problems := [*before_trading(self.provider, now=self.now), *more]):
            return None
        text = joined([self.link("Your qualification", "qualification"), "shows what to do."], " ")
        is_qualifying = self.provider.status == Provider.Status.QUALIFYING
        causes = ["You have not finished qualifying."] if is_qualifying else [sentence(each.cause) for each in problems]
        return Notice(text, causes, tone="warning", title="You cannot bid yet")

    def units_table(self, zone: Zone, options: Callable[[list[Unit]], list[UnitOption]]) -> Iterator[Block]:
        def row(option: UnitOption) -> list[object]:
            status: tuple[str, Tone] = ("For some of the time", "warning") if option.limits else ("Yes", "good")
            verdict = with_note(tag("No", "bad") if option.problems else tag(*status), unit_remarks(option))
            return [self.link(unit_name(option.unit), "unit", option.unit.ref), verdict, kw(option.capacity_w)]

        none = joined([f"You have no unit in {zone.name}.", self.link("Set one up", "units"), "to take part."], " ")
        table = Table.paged(
            self.request,
            ["Unit", "Can it take part?", "Size"],
            units_in(zone, provider_id=self.provider_id, search=self.words_asked),
            lambda units: [*map(row, options(units))],
            title="Your units",
            left=2,
            empty="No unit matches your search." if self.words_asked else none,
        )
        yield table
        if self.words_asked or table.next_url or table.previous_url:
            yield Search("Find a unit", self.words_asked)


class BiddingForm(BiddingPage, FormPage):
    checks_first = True

    def refuse_if_closed(self) -> None:
        """Only an empty form is refused so. One that is sent late is shown again as it was typed."""

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        self.refuse_if_closed()
        return super().get(request, **route)
