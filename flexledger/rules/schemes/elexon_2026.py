"""Elexon's Flexibility Market Rules of 2026: the multiplier applies to the dispatched volume."""

from flexledger.rules.payments.delivery import Delivery, Exact
from flexledger.rules.payments.turn_up_down import TurnUpDown


class Elexon2026(TurnUpDown):
    name = "elexon-2026"
    least_volume = 1

    def paid_watts(self, delivery: Delivery) -> Exact:
        paid: Exact = delivery.multipliers * delivery.dispatched
        return paid


SCHEME = Elexon2026()
