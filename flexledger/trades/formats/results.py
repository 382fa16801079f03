"""Trade results, with the columns that NGED publishes, and outcomes in words."""

from collections.abc import Iterable, Iterator

from flexledger.core.calendar import london_date
from flexledger.core.money import format_price
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_kw, format_mw
from flexledger.core.text import count
from flexledger.rules.clearing import REASONS
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.models.opportunities import DECIDED
from flexledger.trades.terms import Entry, OpportunityTerms

PAYS_CEILINGS = "too little was offered to meet the target, so its winners are paid the ceilings"

HEADER = (
    "CMZ Code",
    "Flexibility Product",
    "Trade Opportunity Name",
    "Delivery Start Date",
    "Delivery End Date",
    "Peak Tendered Capacity [MW]",
    "Ceiling Availability Price [£/MW/h]",
    "Ceiling Utilisation Price [£/MWh]",
    "Trade Open Date",
    "Trade Close Date",
    "Company Name",
    "Offered Capacity [kW]",
    "Offered Availability Price [£/MW/h]",
    "Offered Utilisation Price [£/MWh]",
    "Trade Outcome",
    "Accepted Capacity [kW]",
    "Awarded Availability Price [£/MW/h]",
    "Awarded Utilisation Price [£/MWh]",
    "Technology Type",
    "Number of Assets",
    "Total Asset Installed Capacity [kW]",
)


def price_or_blank(price_e4: int | None) -> str:
    return "" if price_e4 is None else format_price(price_e4)


def ranking_price(terms: OpportunityTerms, entry: Entry) -> str:
    """In pounds, exactly. At a fixed price, every response is ranked at the ceilings."""
    if terms.pricing == "fixed" and entry.response_id:
        price = terms.ranking_price(terms.availability_ceiling_e4, terms.utilisation_ceiling_e4)
    else:
        price = terms.ranking_price(entry.offered_availability_e4, entry.offered_utilisation_e4)
    return format_ratio(price.as_integer_ratio(), places=10)


def rows(opportunities: Iterable[Opportunity]) -> Iterator[list[object]]:
    """A row for each response to each awarded trade, or one row if it had none."""
    for opportunity in opportunities:
        if opportunity.stage not in DECIDED:
            continue
        terms = opportunity.terms
        tendered = [
            terms.zone,
            terms.product.name,
            terms.name,
            terms.start_date,
            terms.end_date,
            format_mw(max(period.target_w for period in terms.periods)),
            *map(price_or_blank, (terms.availability_ceiling_e4, terms.utilisation_ceiling_e4)),
            *map(london_date, (terms.opens_at, terms.closes_at)),
        ]
        decided = opportunity.responses.filter(state__in=(Response.State.WON, Response.State.LOST))
        responses = [
            _response(response) for response in decided.select_related("provider", "award").order_by("position")
        ]
        yield from ([*tendered, *cells] for cells in responses or [[*[""] * 4, "No responses", *[""] * 6]])


def _response(response: Response) -> list[object]:
    offered, award, portfolio = response.terms, response.award, response.outcome["portfolio"]
    return [
        response.provider.name,
        format_kw(offered.capacity_w),
        *map(price_or_blank, (offered.availability_price_e4, offered.utilisation_price_e4)),
        ("Partly accepted" if response.outcome["lost"] else "Accepted") if award else "Rejected",
        format_kw(max(response.outcome["accepted_w"].values(), default=0)),
        *(map(price_or_blank, (award.availability_price_e4, award.utilisation_price_e4)) if award else ("", "")),
        "; ".join(portfolio["technologies"]),
        portfolio["assets"],
        format_kw(portfolio["installed_w"]),
    ]


def in_words(*, accepted: int, lost: dict[str, list[str]], excluded: str) -> str:
    """It says nothing of any other provider, so the provider can be shown it."""
    if excluded:
        return f"It took no part: {excluded}"
    won = [f"Accepted for {count(accepted, 'period')}."] if accepted else []
    return " ".join(
        [*won, *(f"Lost {count(len(ids), 'period')}: {REASONS[code]}" for code, ids in sorted(lost.items()))]
    )


def explanation(response: Response) -> str:
    if response.state == Response.State.VOID:
        return f"The trade was {response.opportunity.stage}: {response.opportunity.reason}"
    if not response.outcome:
        return ""
    outcome = response.outcome
    told = in_words(accepted=len(outcome["accepted_w"]), lost=outcome["lost"], excluded=outcome["excluded"])
    if response.award_id and response.opportunity.reason == PAYS_CEILINGS:
        return f"{told} It is paid the trade's ceilings, because too little was offered to meet the target."
    return told
