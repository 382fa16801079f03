"""Bidding in a trade, and the result."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from functools import cached_property, partial
from typing import Any

import msgspec
from django.db.models import QuerySet
from django.http import QueryDict
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.registry.models import Unit
from flexledger.registry.queries.units import units_of
from flexledger.rules.clearing import REASONS
from flexledger.rules.identifiers import group_ref
from flexledger.rules.parameters import percent
from flexledger.settlement.payment_warnings import for_response
from flexledger.trades.formats.results import explanation
from flexledger.trades.models import Response
from flexledger.trades.operations import responses
from flexledger.trades.queries import bidding
from flexledger.trades.queries.opportunities import responses_of
from flexledger.trades.terms import ResponseTerms
from flexledger.website.base.blocks import (
    Block,
    Buttons,
    Facts,
    Figure,
    Figures,
    Notice,
    Table,
    Text,
    joined,
    with_note,
)
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.bidding import base, words
from flexledger.website.bidding.fields import UnitChoice, limits_in
from flexledger.website.bidding.response_form import Responding, ResponseForm, period_groups
from flexledger.website.bidding.trades import InTrade

State = Response.State


class _OfResponse(InTrade):
    @property
    def own(self) -> QuerySet[Response]:
        return responses_of(provider_id=self.provider_id).filter(opportunity=self.trade)

    @cached_property
    def response(self) -> Response:
        return get_object_or_404(self.own, ref=self.kwargs["ref"])

    @property
    def back(self) -> str:
        return url_of("trade", self.trade.ref)

    def offer_facts(self, offered: ResponseTerms, units: Iterable[Unit], **options: Any) -> Facts:
        terms, chosen = self.trade.terms, set(offered.periods)
        periods = [
            f"{heading}, {', '.join(times)}"
            for heading, own in period_groups(terms).items()
            if (times := [words.clock_range(p.start, p.end) for p in own if p.id in chosen])
        ]
        is_all = len(chosen) == len(terms.periods) > 1
        rows: list[tuple[str, object]] = [
            ("Units", ", ".join(sorted(map(unit_name, units)))),
            ("Power", kw(offered.capacity_w)),
            ("Availability price", words.for_availability(offered.availability_price_e4, terms.parameters)),
            ("Utilisation price", words.per_mwh(offered.utilisation_price_e4)),
            ("Periods", f"All {len(chosen):,}" if is_all else "\n".join(periods)),
        ]
        return Facts([*rows, *words.limit_rows(msgspec.structs.asdict(offered.limits))], **options)

    def prospects(self, offered: ResponseTerms, units: Iterable[Unit]) -> Iterator[Block | None]:
        """What it would earn, and what would stop that being paid."""
        terms, found = self.trade.terms, bidding.response_earnings(self.trade.terms, offered)
        figures, time = [], words.hours(found.minutes)
        if terms.product.pays_availability:
            figures.append(Figure("For standing ready", pounds(found.availability_pence), f"for {time}"))
        if terms.product.is_scheduled:
            figures.append(Figure("For delivering", pounds(found.scheduled_pence), words.kwh(found.watt_minutes)))
            figures += [Figure("In all", pounds(found.total_pence), tone="good")] if figures[1:] else []
        else:
            figures.append(Figure("For each hour called", pounds(found.hour_called_pence), f"at {kw(found.most_w)}"))
            if found.expected_calls_pence:
                note = f"if called for {percent(terms.utilisation_share)} of the time, which is not promised"
                figures.append(Figure("For all calls, about", pounds(found.expected_calls_pence), note))
        yield Figures(figures, title="What it would earn")
        yield Text("This assumes that:", [*self._assumptions(offered)])
        refs = [unit.ref for unit in units]
        yield base.bid_warnings_notice(
            for_response(
                provider_id=self.provider_id, opportunity=self.trade, units=refs, periods=offered.periods, now=self.now
            )
        )

    def _assumptions(self, offered: ResponseTerms) -> Iterator[str]:
        terms, chosen = self.trade.terms, set(offered.periods)
        yield "Your bid is accepted in every period that you offer, wherever anything is wanted."
        if capped := sum(period.id in chosen and period.maximum_w < offered.capacity_w for period in terms.periods):
            yield f"In {count(capped, 'period')}, your power is cut to the most that the operator will buy."
        if terms.maximum_wh:
            yield f"It is not cut to fit the {words.kwh(terms.maximum_wh * 60)} that the operator will buy in all."
        if terms.pricing == "pay-as-clear":
            yield "You are paid your own prices. If a dearer bid is accepted too, you will be paid more."
        if terms.is_weekly:
            yield "You offer all of it every week, and the operator accepts it. Time that is not accepted is not paid."
        if terms.product.is_scheduled and any(msgspec.structs.astuple(offered.limits)):
            yield "Your limits on running let you deliver for all of that time."
        yield base.IN_FULL


class Respond(_OfResponse, base.BiddingForm):
    """A new response or, if the route has a ref, a change to that one."""

    form_class, form_template, submit = ResponseForm, "website/bidding/response.html", "Send this bid"

    @property
    def title(self) -> str:
        return "Change your bid" if "ref" in self.kwargs else "Make a bid"

    @cached_property
    def record(self) -> Responding:
        judge = partial(bidding.unit_options, self.trade, now=self.now)
        units = UnitChoice.of(self.trade.zone, judge, provider_id=self.provider_id)
        return Responding(self.trade.terms, units, self.response if "ref" in self.kwargs else None)

    def refuse_if_closed(self) -> None:
        responses.still_open(self.trade, self.now)

    def blocks(self) -> Iterator[Block]:
        if self.is_open:
            yield Text(f"You can change or withdraw a bid until {london_text(self.trade.closes_at)}. {base.SEALED}")

    def edit(self, button: str, data: QueryDict) -> None:
        action, _, number = button.partition("-")
        groups = {str(index): own for index, own in enumerate(period_groups(self.trade.terms).values())}
        ids = {period.id for period in groups.get(number, self.trade.terms.periods)}
        if action in ("tick", "untick"):
            ticked = set(data.getlist("periods"))
            data.setlist("periods", sorted(ticked | ids if action == "tick" else ticked - ids))

    def _ref(self, values: dict[str, Any]) -> str:
        return self.kwargs.get("ref") or values["name"] or group_ref(values["units"])

    def _submit(self, values: dict[str, Any], *, dry_run: bool) -> ResponseTerms:
        with base.for_a_form():
            bid = responses.Bid(
                units=values["units"],
                capacity_w=values["capacity_kw"],
                availability_price_e4=values.get("availability_price"),
                utilisation_price_e4=values.get("utilisation_price"),
                limits=limits_in(values),
                periods=values["periods"],
            )
            about: dict[str, Any] = {"provider": self.provider, "opportunity": self.trade, "ref": self._ref(values)}
            return responses.submit_response(**about, bid=bid, dry_run=dry_run, **self.stamp)

    def rehearse(self, values: dict[str, Any]) -> None:
        self.offered = self._submit(values, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        old = self.own.filter(ref=self._ref(values), state=State.SUBMITTED).first()
        if old and old.terms != self.offered:
            keep = "" if "ref" in self.kwargs else " To keep both, press Change and give this one a name of its own."
            yield Notice(f"This replaces your bid “{old.ref}”, and counts as arriving now if there is a tie.{keep}")
        yield base.low_price_notice([values.get("utilisation_price")])
        units = list(units_of(provider_id=self.provider_id).filter(id__among=self.offered.unit_ids))
        yield self.offer_facts(self.offered, units, title=self.trade.name)
        yield from self.prospects(self.offered, units)
        yield Text(f"Send it before {london_text(self.trade.closes_at)}. If it is accepted, it binds you to deliver.")

    def act(self, values: dict[str, Any]) -> Done:
        self._submit(values, dry_run=False)
        return Done("Your bid has been sent.", url_of("response", self.trade.ref, self._ref(values)))


class ResponsePage(_OfResponse):
    @property
    def title(self) -> str:
        return f"Your bid “{self.response.ref}”"

    def blocks(self) -> Iterator[Block | None]:
        response, trade, units = self.response, self.trade, list(self.response.units.all())
        yield Text(joined([base.state_tag(response.state, is_open=self.is_open), self._standing()], " "))
        route = (trade.ref, response.ref)
        if response.award:
            yield Buttons([self.button("See your award", "award", response.award.ref, style="primary")])
        elif self.is_open and response.state == State.SUBMITTED:
            yield Buttons(
                [self.button("Change", "change-response", *route), self.button("Withdraw", "withdraw-response", *route)]
            )
        elif self.is_open:
            yield Buttons([self.button("Send it again", "change-response", *route)])
        if response.outcome.get("accepted_w") or response.outcome.get("lost"):
            yield from self._result()
        yield self.offer_facts(response.terms, units, title="What you offered")
        if response.state == State.SUBMITTED:
            yield from self.prospects(response.terms, units)

    def _standing(self) -> str:
        response, trade = self.response, self.trade
        if response.state == State.WITHDRAWN:
            return "It takes no part in the trade."
        if response.state != State.SUBMITTED:
            return words.sentence(explanation(response))
        if self.is_open:
            return f"You can change or withdraw it until {london_text(trade.closes_at)}. {base.SEALED}"
        return f"The trade has closed. The result is due by {london_text(trade.accepts_at)}."

    def _result(self) -> Iterator[Block]:
        outcome, periods = self.response.outcome, {period.id: period for period in self.trade.terms.periods}
        order = {key: index for index, key in enumerate(periods)}
        told = {key: f"{kw(watts)} accepted" for key, watts in outcome["accepted_w"].items()}
        told |= {
            key: with_note("Not accepted", REASONS[code]) for code, keys in outcome["lost"].items() for key in keys
        }

        def parts(key: str) -> tuple[str, str]:
            """A week-ahead competition clears each day by itself, and adds the day to the period's id."""
            window, _, rest = key.rpartition("@")
            return f"{window}@{rest[:5]}", rest[6:]

        def row(key: str) -> list[object]:
            period, day = periods[parts(key)[0]], parts(key)[1]
            with suppress(ValueError):
                day = f", {words.day_text(date.fromisoformat(day[:10]))}{day[10:]}"
            return [f"{period.window}, {words.clock_range(period.start, period.end)}{day}", told[key]]

        if award := self.response.award:
            availability = words.for_availability(award.availability_price_e4, award.parameters)
            prices = [
                ("Availability price", availability),
                ("Utilisation price", words.per_mwh(award.utilisation_price_e4)),
            ]
            yield Facts(prices, title="What you will be paid")
        keys = sorted(told, key=lambda key: (parts(key)[1], order[parts(key)[0]]))
        header = ["Period", "Result"]
        yield Table.paged(self.request, header, keys, lambda some: [*map(row, some)], left=2, title="The result")


class WithdrawResponse(_OfResponse, base.BiddingForm):
    title, submit, is_dangerous = "Withdraw this bid?", "Withdraw it", True

    def refuse_if_closed(self) -> None:
        responses.still_open(self.trade, self.now)

    def blocks(self) -> Iterator[Block]:
        yield self.offer_facts(self.response.terms, self.response.units.all())
        if self.is_open:
            yield Text(f"You can send it again until {london_text(self.trade.closes_at)}.")

    def act(self, values: dict[str, Any]) -> Done:
        ref = self.response.ref
        with base.for_a_form():
            responses.withdraw_response(provider=self.provider, opportunity=self.trade, ref=ref, **self.stamp)
        return Done(f"Your bid “{ref}” is withdrawn.", url_of("trade", self.trade.ref))
