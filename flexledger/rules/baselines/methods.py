"""Every baseline method, by name."""

from flexledger.rules.baselines import (
    averages,
    last_observation,
    nominations,
    prior_year,
    profiles,
    registered,
    similar_days,
)
from flexledger.rules.baselines.case import BY_ASSET, BaselineCase
from flexledger.rules.baselines.method import Method
from flexledger.rules.payments.case import Parameters

METHODS = {
    method.name: method
    for method in (
        registered.ZERO,
        registered.ASSET_CAPACITY,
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
