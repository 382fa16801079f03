"""The participants as arrays, which clear faster than a loop over them."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from flexledger.core.money import PRICE_PLACES
from flexledger.rules.curtailment.market import FULL_SENSITIVITY, Participant
from flexledger.rules.curtailment.wholes import Wholes, wholes

_ABSENT = -1


class Columns:
    """Where a participant has made no offer, its price and volume are 0."""

    def __init__(self, parties: Sequence[Participant]) -> None:
        self.ids = [party.id for party in parties]
        self.is_flexible = np.frombuffer(bytearray([party.is_flexible for party in parties]), dtype=np.bool_)
        self.sensitivities = wholes([party.sensitivity_e6 for party in parties])
        self.export_w = np.maximum(wholes([party.output_w for party in parties]), 0)
        prices = wholes([_ABSENT if party.offer_price_e4 is None else party.offer_price_e4 for party in parties])
        stated_w = wholes([_ABSENT if party.offer_w is None else party.offer_w for party in parties])
        self.has_offer = prices != _ABSENT
        self.offer_prices_e4: Wholes = prices * self.has_offer
        self.offered_w: Wholes = np.where(stated_w == _ABSENT, self.export_w, stated_w) * self.has_offer

    def effective_price(self, prices_e4: Wholes, at: int) -> Fraction:
        return Fraction(int(prices_e4[at]) * FULL_SENSITIVITY, int(self.sensitivities[at]) * 10**PRICE_PLACES)
