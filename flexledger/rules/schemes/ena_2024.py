"""ENA's Standardised DNO Settlement Methodology 1.0, as its formula has it: the delivered volume is paid."""

import numpy as np

from flexledger.rules.payments.delivery import Delivery, Exact
from flexledger.rules.payments.turn_up_down import TurnUpDown


class Ena2024(TurnUpDown):
    name = "ena-2024"
    least_volume = 0

    def paid_watts(self, delivery: Delivery) -> Exact:
        watts = delivery.clipped * delivery.is_full
        full = delivery.total(watts)
        tapered = delivery.total(np.multiply(delivery.clipped, delivery.is_tapered, out=watts))
        squares = delivery.total_of_squares(watts)
        paid: Exact = full * delivery.divisor + tapered * delivery.intercept + squares * delivery.gradient
        return paid


SCHEME = Ena2024()
