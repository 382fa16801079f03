"""The curtailment market behind an export constraint. docs/rules/curtailment-clearing.md states the rules."""

from flexledger.rules.curtailment.charges import share_charges
from flexledger.rules.curtailment.clearing import clear
from flexledger.rules.curtailment.market import (
    ACCESS,
    APPROACHES,
    AS_CLEARED,
    AS_OFFERED,
    FUNDED_OFFERS,
    LIFO,
    MATCHED_BIDS,
    NONE,
    PRICINGS,
    PRO_RATA,
    Market,
    Outcome,
    Participant,
    Share,
    format_sensitivity,
    parse_sensitivity,
)

__all__ = [
    "ACCESS",
    "APPROACHES",
    "AS_CLEARED",
    "AS_OFFERED",
    "FUNDED_OFFERS",
    "LIFO",
    "MATCHED_BIDS",
    "NONE",
    "PRICINGS",
    "PRO_RATA",
    "Market",
    "Outcome",
    "Participant",
    "Share",
    "clear",
    "format_sensitivity",
    "parse_sensitivity",
    "share_charges",
]
