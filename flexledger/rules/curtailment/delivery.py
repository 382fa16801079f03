"""A period's charges at month end, from what was really delivered and paid."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from flexledger.core.money import PER_PENNY, PRICE_PLACES
from flexledger.core.numbers import round_half_away
from flexledger.rules.curtailment.charges import share_charges
from flexledger.rules.curtailment.market import FULL_SENSITIVITY

AS_CALLED, OVER, UNDER, RAISED = "as-called", "over-delivered", "under-delivered", "raised-export"


class Party(NamedTuple):
    """One connection in one period. Energy is in watt-minutes."""

    is_flexible: bool
    sensitivity_e6: int
    charge_weight: int
    cap_pence: int | None
    has_traded: bool
    paid_pence: int = 0
    shortfall: int = 0
    raised: int = 0


class Charges(NamedTuple):
    share_pence: int = 0
    raised_export_pence: int = 0
    penalty_pence: int = 0
    fee_pence: int = 0


def outcome(*, is_flexible: bool, shortfall: int, raised: int, is_beyond: bool) -> str:
    """A firm connection has the right to raise its export, so for one that is only under-delivery."""
    if is_flexible and raised:
        return RAISED
    return UNDER if shortfall else OVER if is_beyond else AS_CALLED


def _cost_caused(party: Party, clearing_price: Fraction) -> int:
    """The relief that its extra export undid, at the price of the last relief that was bought."""
    relief = party.raised * Fraction(party.sensitivity_e6, FULL_SENSITIVITY)
    worth = clearing_price * 10**PRICE_PLACES * relief / PER_PENNY
    return round_half_away(*worth.as_integer_ratio())


def charges_for(
    parties: Mapping[str, Party], *, clearing_price: Fraction | None, penalty_price_e4: int, trade_fee_pence: int
) -> dict[str, Charges]:
    """Shares and raised-export charges add up to what was paid. Penalties and fees are on top."""
    paid = sum(party.paid_pence for party in parties.values())
    costs = (
        (key, _cost_caused(party, clearing_price or Fraction(0))) for key, party in parties.items() if party.is_flexible
    )
    caused = {key: pence for key, pence in costs if pence}
    if sum(caused.values()) > paid:
        caused = share_charges(paid, caused, None)
    weights = {key: party.charge_weight for key, party in parties.items() if party.charge_weight}
    caps = {key: cap for key in weights if (cap := parties[key].cap_pence) is not None}
    shares = share_charges(rest, weights, caps or None) if (rest := paid - sum(caused.values())) else {}
    return {
        key: Charges(
            shares.get(key, 0),
            caused.get(key, 0),
            round_half_away(penalty_price_e4 * party.shortfall, PER_PENNY),
            trade_fee_pence if party.has_traded else 0,
        )
        for key, party in parties.items()
    }
