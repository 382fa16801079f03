"""What a day's bids and standing bids share: the grid's page, and how offers and their earnings are shown."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from django.forms.utils import ErrorList
from django.http import HttpResponse, QueryDict

from flexledger.auctions.formats.bid_documents import runs_of
from flexledger.auctions.models import Auction, Offering
from flexledger.auctions.queries.bidding import Offers
from flexledger.auctions.terms import BidTerms
from flexledger.background import queue, replaying
from flexledger.core.errors import Problem
from flexledger.core.money import pounds
from flexledger.registry.models import Zone
from flexledger.registry.queries.units import units_of
from flexledger.rules.auctions import REASONS
from flexledger.rules.bid_earnings import AuctionEarnings
from flexledger.website.base.blocks import Block, Facts, Figure, Figures, Table, Text, joined
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.bidding import base, words
from flexledger.website.bidding.grid import GridForm
from flexledger.website.bidding.markets import InMarket

TimeText = Callable[[int, int], str]


def earnings_blocks(
    found: Sequence[AuctionEarnings], auction: Auction, *, needs_are_known: bool, title: str = "What it would earn"
) -> Iterator[Block]:
    bought, offered = (sum(getattr(each, name) for each in found) for name in ("watt_minutes", "offered_watt_minutes"))
    total = pounds(sum(each.total_pence for each in found))
    sold = Figure("Energy sold", words.kwh(bought), f"of {words.kwh(offered)} offered")
    yield Figures([Figure("For the day", total, tone="good" if bought else "warning"), sold], title=title)
    if unsold := sum((Counter(each.unsold_watt_minutes) for each in found), Counter[str]()):
        yield Text("What would not be sold:", [f"{words.kwh(size)}. {REASONS[code]}" for code, size in unsold.items()])
    needs = f"All that you offer is needed, up to the usual highest price of {words.per_mwh(auction.ceiling_e4)}."
    rivals = "There are no other bids. A cheaper one could take your place"
    assumed = [
        "The needs stay as they are published now." if needs_are_known else needs,
        rivals + (", and a dearer one could raise your price." if auction.pricing == "pay-as-clear" else "."),
        base.IN_FULL,
    ]
    yield Text("This assumes that:", assumed)


def offers_table(offers: Offers, time_text: TimeText) -> Table:
    rows = [
        [
            time_text(start, end),
            joined([f"{kw(power_w)} at {words.per_mwh(price_e4)}" for power_w, price_e4 in steps], ", and a further "),
        ]
        for start, end, steps in runs_of(offers)
    ]
    return Table(["Time", "Offer"], rows, left=2)


class ShowsOffers(InMarket):
    def unit_refs_of(self, terms: BidTerms) -> list[str]:
        return sorted(unit.ref for unit in units_of(provider_id=self.provider_id).filter(id__among=terms.unit_ids))

    def group_facts(
        self,
        units: Iterable[str],
        zone: Zone,
        *,
        is_divisible: bool,
        max_wh: int | None,
        days: Sequence[str] = (),
        title: str,
    ) -> Facts:
        rows: list[tuple[str, object]] = [
            ("Zone", zone.name),
            (
                "Units",
                ", ".join(
                    sorted(map(unit_name, units_of(provider_id=self.provider_id).filter(ref__among=list(units))))
                ),
            ),
            ("Days", words.days_text(days) if days else None),
            ("Each step", "May be taken in part" if is_divisible else "Is taken whole or not at all"),
            ("Most energy in the day", words.kwh(max_wh * 60) if max_wh else None),
        ]
        return Facts(rows, title=title)

    def stored_facts(self, bid: Offering, *, days: Sequence[str] = (), title: str = "") -> Facts:
        terms, units = bid.terms, self.unit_refs_of(bid.terms)
        return self.group_facts(
            units, bid.zone, is_divisible=terms.is_divisible, max_wh=terms.max_wh, days=days, title=title
        )


class ChangesBids(ShowsOffers, base.BiddingForm):
    def refuse_if_storing(self) -> None:
        queue.refuse_if_storing(self.account, under=replaying.AUCTION_PATHS)


class GridPage(ChangesBids):
    form_template, submit = "website/bidding/grid.html", "Send this bid"
    form: GridForm

    def edit(self, button: str, data: QueryDict) -> None:
        self.record.widen(data, by_step=button == "step", to_whole_day=button == "day")

    def field_for(self, problem: Problem) -> str:
        return self.form.field_at(problem.place)

    def show_form(self) -> HttpResponse:
        self.form.errors.update({name: ErrorList(own) for name, own in self.form.fill_errors.items()})
        return super().show_form()

    def group(self, values: dict[str, Any], zone: Zone) -> dict[str, Any]:
        """The fields of a `GroupDraft`."""
        return {
            "place": base.YOUR_BID,
            "units": values["units"],
            "ref": self.kwargs.get("ref") or values["name"],
            "zone": zone.ref,
            "is_divisible": not values["is_whole"],
            "max_wh": values["max_kwh"],
        }

    def replacing(self, ref: str) -> str:
        keep = "" if "ref" in self.kwargs else " To keep both, press Change and give this one a name of its own."
        return f"This takes the place of your bid “{ref}”.{keep}"
