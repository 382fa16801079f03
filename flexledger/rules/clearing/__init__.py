"""Clearing a trade: who is accepted in each period, at what price, and why. docs/rules/clearing.md states the rules."""

from flexledger.rules.clearing.calculation import assess, clear, without_price_setter
from flexledger.rules.clearing.reasons import REASONS
from flexledger.rules.clearing.trade import (
    PRICINGS,
    WHEN_SHORT,
    Clearing,
    ClearingPeriod,
    Offer,
    Prices,
    Pricing,
    Trade,
    WhenShort,
)
