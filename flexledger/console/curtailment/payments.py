"""What a cleared period pays its sellers, and how that is shared among those who were spared."""

from collections.abc import Sequence
from dataclasses import replace

from flexledger.console.base.columns import children
from flexledger.console.base.parts import Section, link
from flexledger.core.money import pounds, price_text
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_mw
from flexledger.curtailment.events import MarketTerms
from flexledger.curtailment.models import Allotment, Period
from flexledger.rules.curtailment.market import AS_CLEARED, MATCHED_BIDS, default_pricing

MONEY_COLUMNS = ["Price paid, £/MWh", "Spared, MW", "Share, %", "Cap, £"]


def share_of(row: Allotment, whole: int) -> str:
    """A percentage, before any cap."""
    return format_ratio((100 * int(row.charge_weight), whole), places=2) if whole else "0"


def whole_weight(rows: Sequence[Allotment]) -> int:
    return sum(int(row.charge_weight) for row in rows)


def _pricing(terms: MarketTerms) -> str:
    if (terms.pricing or default_pricing(terms.approach)) == AS_CLEARED:
        return "Each seller is paid the period's effective price, multiplied by its own sensitivity."
    return "Each seller is paid the price that it offered."


def _sharing(terms: MarketTerms, rows: Sequence[Allotment]) -> str:
    basis = "the curtailment that each was spared"
    if terms.approach == MATCHED_BIDS:
        basis += ", multiplied by its sensitivity"
    elif any(int(row.charge_weight) != row.bought_w for row in rows):
        basis = "the curtailment that the default rule would have given each"
    caps = " What is over a cap falls on the others or, once all are at their caps, is shared on top."
    has_caps = any(row.cap_pence is not None for row in rows)
    return f"The payments are shared in proportion to {basis}.{caps if has_caps else ''}"


def _with_total(table: Section, pence: int) -> Section:
    return replace(table, rows=[*table.rows, ["In all", *[""] * (len(table.header) - 2), pounds(pence)]])


def money_sections(period: Period, rows: Sequence[Allotment], *, rest: str) -> list[Section]:
    if not (sellers := [row for row in rows if row.sold_w]):
        return [Section("Payments and charges", note="Nothing was traded, so nobody is paid or charged.")]
    terms, whole = period.record.terms, whole_weight(rows)
    paid = children(
        "What sellers are paid",
        ["Connection", "Sold, MW", "Offer, £/MWh", "Price paid, £/MWh", "Payment"],
        sellers,
        lambda row: [
            *(link(row.connection), format_mw(row.sold_w), price_text(row.offer_price_e4 or 0)),
            *(price_text(row.price_e4), pounds(row.payment_pence)),
        ],
        rest=rest,
        note=_pricing(terms),
    )
    charged = children(
        "How the charges were shared",
        ["Connection", "Default, MW", "Spared, MW", "Share", "Cap", "Charge"],
        [row for row in rows if int(row.charge_weight) or row.charge_pence],
        lambda row: [
            *(link(row.connection), format_mw(row.default_w), format_mw(row.bought_w), f"{share_of(row, whole)}%"),
            *("None" if row.cap_pence is None else pounds(row.cap_pence), pounds(row.charge_pence)),
        ],
        rest=rest,
        note=_sharing(terms, rows),
    )
    return [
        _with_total(paid, sum(row.payment_pence for row in rows)),
        _with_total(charged, sum(row.charge_pence for row in rows)),
    ]
