import gc
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from flexledger.auctions.models import Auction
from flexledger.core.calendar import MINUTES_PER_DAY, format_instant, from_minute, to_minute
from flexledger.dispatch import export
from flexledger.dispatch.models import ImportedDispatch
from flexledger.dispatch.queries.instructions import starting_in
from flexledger.returns.base import NETWORK, Dates, Return, Row, network_columns
from flexledger.returns.bids import auction_ref
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import Award, Opportunity

_MINUTES_AT_ONCE = 10 * MINUTES_PER_DAY
_FIGURES = {
    "Hours": "hours_requested",
    "Utilisation (MW)": "utilisation_mw_req",
    "Utilisation (MWh)": "utilisation_mwh_req",
    "Utilisation price (£/MWh)": "utilisation_price",
    "Availability (MW)": "availability_mw_req",
    "Availability (MWh)": "availability_mwh_req",
}


def _tender_refs(awards: Sequence[Award]) -> dict[int, str]:
    """By award."""
    trades = Opportunity.objects.among("id", {award.opportunity_id for award in awards if award.opportunity_id})
    auctions = Auction.objects.filter(id__among={award.auction_id for award in awards if award.auction_id})
    of_trades: dict[int | None, str] = {trade.id: trade.ref for trade in trades}
    of_auctions: dict[int | None, str] = {
        key: auction_ref(market, day) for key, market, day in auctions.values_list("id", "market__ref", "day")
    }
    return {a.id: of_trades.get(a.opportunity_id) or of_auctions.get(a.auction_id) or a.ref for a in awards}


def _row(line: export.Line, tender: str, now: datetime) -> Row:
    cells, event = dict(zip(export.HEADER, export.cells(line, now), strict=True)), line.instruction
    return {
        "Tender reference": tender,
        "Incident reference": cells["instruction_id"],
        "Dispatch request": event.request_id if event else None,
        "Product": cells["product"],
        **network_columns(line.award.zone),
        "Provider": line.company,
        "Unit": line.units,
        "Technology": cells["technology"],
        "Dispatch type": cells["dispatch_type"],
        "Start": from_minute(line.dispatch.start),
        "End": from_minute(line.dispatch.end),
        "Start in UTC": format_instant(line.dispatch.start),
        **{name: Decimal(cells[own]) for name, own in _FIGURES.items()},
    }


def _read(dates: Dates, now: datetime) -> Iterator[Row]:
    end = min(dates.stretch.end, to_minute(now))
    for start in range(dates.stretch.start, end, _MINUTES_AT_ONCE):
        lines = export.lines_in(Stretch(start, min(start + _MINUTES_AT_ONCE, end)))
        if ended := [line for line in lines if line.dispatch.end <= to_minute(now) and not line.is_curtailment]:
            tenders = _tender_refs([line.award for line in ended])
            yield from (_row(line, tenders[line.award.id], now) for line in ended)
            gc.collect()  # A group and its award refer to each other, so a year of them would pile up.


RETURN = Return(
    name="dispatch",
    title="Dispatch return",
    about="Modelled on the dispatch table of Ofgem's licence condition 31E. A row is one dispatch that started in the "
    "period and has ended, and shows what was asked for. Tests, curtailment and instructions that were stood down are "
    "left out.",
    permission="dispatch.view_instruction",
    columns={
        "Tender reference": "As in the procurement return. For a contract from another system, the award's ref.",
        "Incident reference": "The instruction's id. Blank for an imported row that only paid for standing by.",
        "Dispatch request": "The number of the request, which the instructions for one need share.",
        "Product": "The service that was called on.",
        **NETWORK,
        "Provider": "The company that was instructed.",
        "Unit": "The unit, or the units that were instructed together.",
        "Technology": "The kinds of asset in them.",
        "Dispatch type": "Whether demand or generation was turned up or down.",
        "Start": "When delivery was to start, by the London clock.",
        "End": "When it ended.",
        "Start in UTC": "The start as text, which tells apart the hour that the clock shows twice.",
        "Hours": "How long it lasted.",
        "Utilisation (MW)": "The power that was asked for.",
        "Utilisation (MWh)": "The energy that was asked for.",
        "Utilisation price (£/MWh)": "The price for delivering.",
        "Availability (MW)": "The power that was being paid to stand by.",
        "Availability (MWh)": "That power, times the row's hours.",
    },
    read=_read,
    sources=lambda dates: [
        (starting_in(dates.stretch), 2),
        (ImportedDispatch.objects.filter(starts_at__range=(dates.stretch.starts_at, dates.stretch.ends_at)), 1),
    ],
)
