"""Anything that would stop a provider being paid, told while there is still time to put it right."""

from flexledger.settlement.events.warnings import PaymentWarning
from flexledger.settlement.payment_warnings.query import MAX_UNITS, payment_warnings
from flexledger.settlement.payment_warnings.services import before_bidding, for_awards, for_response
from flexledger.settlement.payment_warnings.values import Service

__all__ = ["MAX_UNITS", "PaymentWarning", "Service", "before_bidding", "for_awards", "for_response", "payment_warnings"]
