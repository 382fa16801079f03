"""What a provider has contracted to do."""

from collections.abc import Iterator
from datetime import timedelta
from functools import cached_property

from django.db.models import Q
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import date_text, london_date
from flexledger.curtailment.queries.market import connections_of
from flexledger.registry.provider_roles import Role
from flexledger.rules import schemes
from flexledger.rules.cycles import Week
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.payment_warnings import for_awards
from flexledger.trades.models import AvailabilityWindow, Award
from flexledger.trades.queries import declarations, weeks
from flexledger.trades.queries.awards import awards_of
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Facts, Link, Search, Table, Tone, joined, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.bidding import words
from flexledger.website.bidding.base import BiddingPage, warnings_notice
from flexledger.website.bidding.trades import how_it_is_called, prices_text

_STATES: dict[str, tuple[str, Tone]] = {
    "coming": ("Coming", "info"),
    "running": ("Running", "good"),
    "ended": ("Ended", "plain"),
    "": ("No dates", "plain"),
}
WEEK_STATES: dict[str, tuple[str, Tone, str]] = {
    "open": ("Open", "info", "You can change what you offer until the cut-off."),
    "declared": ("Offered", "info", "The operator has yet to say what it accepts."),
    "accepted": ("Accepted", "good", "You must be ready in the times that were accepted."),
    "armed": ("Accepted", "good", "You must deliver in the times that were accepted."),
    "not-required": ("Not required", "plain", "The operator accepted none of it, so nothing is paid for this week."),
    "not-offered": ("Not offered", "plain", "Nothing was offered, so nothing is paid for this week."),
    "firm": ("Contracted", "good", "The times were fixed when the award was made."),
    "ended": ("Ended", "plain", "The award ends before this week."),
}
_WEEKS_LISTED = 4


def _term(award: Award) -> str | None:
    if not (award.starts_at and award.ends_at):
        return None
    first, last = london_date(award.starts_at), london_date(max(award.starts_at, award.ends_at - timedelta(minutes=1)))
    return " to ".join(dict.fromkeys(map(date_text, (first, last))))


def _product_name(award: Award) -> str:
    return PRODUCTS[award.product].name if award.product in PRODUCTS else "Contract"


class AwardList(BiddingPage):
    title, roles = "Your awards", (Role.TRADING, Role.FINANCE)

    def blocks(self) -> Iterator[Block]:
        awards, asked = awards_of(provider_id=self.provider_id).defer("opportunity__stored_terms"), self.words_asked
        awards = awards.exclude(id__in=connections_of(provider_id=self.provider_id).values("award_id"))
        if asked:
            awards = awards.filter(Q(ref__icontains=asked) | Q(zone__name__icontains=asked))
        none = joined(
            [
                "You have none. To win one, bid in a ",
                self.link("trade", "trades"),
                " or an ",
                self.link("auction", "auctions"),
                ".",
            ],
            "",
        )
        header, is_over = ["Award", "State", "When", "Units", "Price"], Q(ends_at__lte=self.now)
        tables = [
            Table.paged(
                self.request, header, rows, self._rows, left=4, title=title, empty="None matches." if asked else empty
            )
            for title, rows, empty in (
                ("Running and coming", awards.exclude(is_over).order_by("starts_at", "id"), none),
                ("Ended", awards.filter(is_over).order_by("-ends_at", "-id"), "None has ended."),
            )
        ]
        if asked or any(table.next_url or table.previous_url for table in tables):
            yield Search("Find an award by its reference or zone", asked)
        yield from tables

    def _rows(self, awards: list[Award]) -> list[list[object]]:
        return [
            [
                with_note(self.link(award.ref, "award", award.ref), f"{_product_name(award)}, {award.zone}"),
                tag(*_STATES[award.state_at(self.now)]),
                _term(award),
                words.some_of(sorted(unit.ref for unit in award.dispatch_group.units.all())),
                with_note(words.per_mwh(award.utilisation_price_e4), "on average")
                if award.auction_id
                else prices_text(award.availability_price_e4, award.utilisation_price_e4, award.parameters),
            ]
            for award in awards
        ]


class InAward(BiddingPage):
    tab = "awards"

    @cached_property
    def award(self) -> Award:
        return get_object_or_404(awards_of(provider_id=self.provider_id), ref=self.kwargs["ref"])

    @property
    def caption(self) -> str:
        return f"Award {self.award.ref}"

    @property
    def back(self) -> str:
        return url_of("award", self.award.ref)

    def week_state(self, standing: weeks.WeekStanding) -> tuple[str, Tone, str]:
        """The cut-off holds from its instant, whether or not it has been recorded."""
        if standing.state == "open" and self.now >= standing.cut_off_at:
            return WEEK_STATES["declared" if standing.offered else "not-offered"]
        return WEEK_STATES[standing.state]


class AwardPage(InAward):
    caption, roles = "Award", (Role.TRADING, Role.FINANCE)

    @property
    def title(self) -> str:
        return self.award.ref

    @property
    def back(self) -> str:
        return url_of("awards")

    def blocks(self) -> Iterator[Block | None]:
        award = self.award
        if connections_of(provider_id=self.provider_id).filter(award=award).exists():
            note = "This is a connection behind an export constraint, and is paid for the curtailment that it sells."
            yield Buttons([self.button("See the connection", "connection", award.ref)], note=note)
            return
        yield warnings_notice(for_awards([award], provider_id=self.provider_id, now=self.now), "")
        yield self._terms()
        yield Buttons([self.button("See its events, and what they earned", "award-events", award.ref)])
        if award.starts_at and (award.is_weekly or declarations.enters_juc(award)):
            yield from self._weeks()
        shows_all = self.request.GET.get("windows") == "all" or award.state_at(self.now) == "ended"
        windows = award.windows.order_by("starts_at", "is_firm", "id")
        yield Table.paged(
            self.request,
            ["When", *(["State"] if award.is_weekly else []), "Power", "Price"],
            windows if shows_all else windows.filter(ends_at__gt=self.now),
            lambda some: [*map(self._window_row, some)],
            title="Windows",
            note="The times for which you are contracted, on the London clock.",
            left=1 + award.is_weekly,
            empty="It has none." if shows_all else "It has none still to come.",
        )
        if not shows_all and award.state_at(self.now) != "coming":
            yield Buttons([Link("Show past windows too", "?windows=all")])

    def _terms(self) -> Facts:
        award, trade, product = self.award, self.award.opportunity, PRODUCTS.get(self.award.product)
        units = sorted(award.dispatch_group.units.all(), key=lambda unit: unit.ref)
        source: object = "A day-ahead auction" if award.auction_id else "A contract made outside the portal"
        price = words.per_mwh(award.utilisation_price_e4)
        rows: list[tuple[str, object]] = [
            ("State", tag(*_STATES[award.state_at(self.now)])),
            ("When", _term(award)),
            ("Comes from", self.link(trade.name, "trade", trade.ref) if trade else source),
            ("Zone", award.zone.name),
            ("Units", joined([self.link(unit_name(unit), "unit", unit.ref) for unit in units])),
            ("Product", product and with_note(product.name, how_it_is_called(product))),
            ("What you do", words.DIRECTIONS.get(award.direction)),
            ("Availability price", words.for_availability(award.availability_price_e4, award.parameters)),
            (
                "Utilisation price",
                with_note(price, "on average; each window has its own") if award.auction_id else price,
            ),
            *words.limit_rows(award.limits),
            ("If you fall short", schemes.named(award.scheme).describe(award.parameters) or None),
        ]
        return Facts(rows)

    def _weeks(self) -> Iterator[Block]:
        award, rows = self.award, list[list[object]]()
        assert award.starts_at
        assert award.ends_at
        first = Week.containing(london_date(max(award.starts_at, min(self.now, award.ends_at - timedelta(days=7)))))
        for week in (week for n in range(_WEEKS_LISTED) if not weeks.has_ended_by(award, week := first.plus(n))):
            found = weeks.standing_in(award, week)
            name = self.link(f"Week from {date_text(week.monday)}", "week", award.ref, week)
            state = tag(*self.week_state(found)[:2])
            rows.append([name, state, readable(words.cut_off_text(week)), words.per_mwh(found.utilisation_price)])
        note = "All that was awarded is offered each week, unless you declare less."
        note = (
            note if award.is_weekly else "To be called sooner in a week, you can lower your utilisation price for it."
        )
        yield Table(["Week", "State", "Cut-off", "Utilisation price"], rows, left=3, title="Weeks", note=note)
        if award.is_weekly and not weeks.has_ended_by(award, declarations.first_open_week(self.now)):
            verb = "Change" if weeks.declaration_for(award, None) else "Make"
            yield Buttons([self.button(f"{verb} your standing declaration", "declare-standing", award.ref)])

    def _window_row(self, window: AvailabilityWindow) -> list[object]:
        award, own_e4 = self.award, window.utilisation_price_e4
        state = tag("Accepted", "good") if window.is_firm else tag("Paid only if accepted")
        availability = words.for_availability(window.price_e4, award.parameters) if window.price_e4 else None
        utilisation = words.per_mwh(award.utilisation_price_e4 if own_e4 is None else own_e4)
        price = f"{availability} to be ready" if availability else utilisation
        when = words.span_text(window.start, window.end)
        return [when, *([state] if award.is_weekly else []), kw(window.capacity_w), price]
