"""Every baseline method, by name, and the two that need only the register of assets."""

from flexledger.core.calendar import Span
from flexledger.core.series import Series
from flexledger.rules import assets
from flexledger.rules.baselines import averages, last_observation, nominations, prior_year, profiles, similar_days
from flexledger.rules.baselines.arithmetic import flat
from flexledger.rules.baselines.case import BY_ASSET, BaselineCase
from flexledger.rules.baselines.method import Method
from flexledger.rules.baselines.result import Calculated
from flexledger.rules.payments.case import Parameters


def _zero(case: BaselineCase, span: Span) -> Calculated:
    return Calculated(Series([flat(span, 0)]))


def _asset_capacity(case: BaselineCase, span: Span) -> Calculated:
    capacity_w = sum((asset.capacity_w or 0) * asset.count for asset in case.assets)
    return Calculated(Series([flat(span, -capacity_w if case.direction == assets.DEMAND_DOWN else capacity_w)]))


METHODS = {
    method.name: method
    for method in (
        Method(assets.ZERO, _zero),
        Method(assets.ASSET_CAPACITY, _asset_capacity, needs=("direction",), needs_of_assets=("capacity_w",)),
        profiles.PLANNING_PROFILE,
        profiles.FIXED_REFERENCE,
        nominations.NOMINATION,
        averages.FOUR_WEEK_AVERAGE,
        averages.THREE_WEEK_AVERAGE,
        prior_year.PRIOR_YEAR,
        similar_days.SAME_WEEKDAY,
        similar_days.RECENT_HISTORY,
        last_observation.LAST_OBSERVATION,
    )
}


def methods_of(case: BaselineCase) -> list[Method]:
    names = {name for asset in case.assets for name in asset.methods} if case.method == BY_ASSET else {case.method}
    return [method for name, method in METHODS.items() if name in names]


def parameters_of(case: BaselineCase) -> Parameters:
    """Every parameter of the case's methods, and no other."""
    return {
        name: case.parameters.get(name, parameter.default)
        for method in methods_of(case)
        for name, parameter in method.parameters.items()
    }
