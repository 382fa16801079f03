"""A selection that staff changed by hand, held to the same limits as one that was calculated."""

from collections.abc import Collection, Iterator, Mapping

from flexledger.core.errors import Problem, quote, refuse_if_any
from flexledger.core.numbers import format_ratio
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.rules.clearing import reasons
from flexledger.rules.clearing.selection import Selection
from flexledger.rules.clearing.trade import ClearingPeriod, Trade

_BARRED = {
    reasons.ABOVE_CEILING: "has a price above the trade's ceiling",
    reasons.BELOW_LEAST_SIZE: "is below the trade's least size",
    reasons.NO_CAPACITY: "offered no capacity in this period",
}


def changed(trade: Trade, proposed: list[Selection], accepted: Mapping[str, Collection[str]]) -> list[Selection]:
    arrivals = {offer.id: arrival for arrival, offer in enumerate(trade.offers)}
    problems = [
        Problem(f"period {quote(period_id)}", "is not a period of the trade", "not-offered")
        for period_id in sorted(set(accepted) - {period.id for period in trade.periods})
    ]
    selections = []
    for proposal in proposed:
        period, accepted_w = proposal.period, {}
        for offer_id in sorted(set(accepted.get(period.id, ()))):
            arrival = arrivals.get(offer_id, -1)
            reason = proposal.reasons.get(arrival)
            if reason is None or reason in _BARRED:
                cause = _BARRED[reason] if reason else "did not offer this period"
                place = f"period {quote(period.id)}, response {quote(offer_id)}"
                problems.append(Problem(place, cause, reason or "not-offered"))
            else:
                accepted_w[arrival] = min(trade.offers[arrival].capacity_in(period.id), period.maximum_w)
                if not period.maximum_w:
                    problems.append(Problem(f"period {quote(period.id)}", "has a maximum of 0 MW", "period-maximum"))
        problems += _outside_limits(period, sum(accepted_w.values()))
        selections.append(Selection(period, accepted_w, _explain(proposal, accepted_w)))
    watt_minutes = sum(sum(each.accepted_w.values()) * each.period.minutes for each in selections)
    if trade.maximum_wh is not None and watt_minutes > trade.maximum_wh * 60:
        bought, most = format_ratio((watt_minutes, 60 * WATTS_PER_MW)), format_ratio((trade.maximum_wh, WATTS_PER_MW))
        problems.append(Problem("trade", f"{bought} MWh passes the maximum of {most} MWh", "maximum-mwh"))
    refuse_if_any(problems)
    return selections


def _outside_limits(period: ClearingPeriod, total_w: int) -> Iterator[Problem]:
    place, total = f"period {quote(period.id)}", format_mw(total_w)
    if total_w > period.maximum_w:
        yield Problem(place, f"{total} MW passes the maximum of {format_mw(period.maximum_w)} MW", "period-maximum")
    if 0 < total_w < period.minimum_w:
        yield Problem(place, f"{total} MW is below the minimum of {format_mw(period.minimum_w)} MW", "period-minimum")


def _explain(proposal: Selection, accepted_w: dict[int, int]) -> dict[int, str]:
    """Once staff change a period, no loser in it is told that it lost on merit: a dearer response may now have won."""
    if accepted_w.keys() == proposal.accepted_w.keys():
        return proposal.reasons
    still_accepted = accepted_w.keys() & proposal.accepted_w.keys()
    return {
        arrival: reason if arrival in still_accepted or reason in _BARRED else reasons.OPERATOR_DECISION
        for arrival, reason in proposal.reasons.items()
    }
