"""The day-ahead auction of one zone, direction and day. docs/rules/auction-clearing.md states the rules."""

from flexledger.rules.auctions.clearing import clear
from flexledger.rules.auctions.inputs import HALF_HOUR, MAX_HALF_HOURS, MAX_STEPS, PRICINGS, Auction, Bid, Need, Step
from flexledger.rules.auctions.reasons import REASONS
from flexledger.rules.auctions.results import HalfHour, Outcome, Result, Win, cost_pence

__all__ = [
    "HALF_HOUR",
    "MAX_HALF_HOURS",
    "MAX_STEPS",
    "PRICINGS",
    "REASONS",
    "Auction",
    "Bid",
    "HalfHour",
    "Need",
    "Outcome",
    "Result",
    "Step",
    "Win",
    "clear",
    "cost_pence",
]
