"""The methods that need only the register of assets: `zero` and `asset-capacity`."""

from flexledger.core.calendar import Span
from flexledger.core.series import Series
from flexledger.rules import assets
from flexledger.rules.baselines.arithmetic import flat
from flexledger.rules.baselines.case import BaselineCase
from flexledger.rules.baselines.method import Method
from flexledger.rules.baselines.result import Calculated


def _zero(case: BaselineCase, span: Span) -> Calculated:
    return Calculated(Series([flat(span, 0)]))


def _asset_capacity(case: BaselineCase, span: Span) -> Calculated:
    capacity_w = sum((asset.capacity_w or 0) * asset.count for asset in case.assets)
    return Calculated(Series([flat(span, -capacity_w if case.direction == assets.DEMAND_DOWN else capacity_w)]))


ZERO = Method(assets.ZERO, _zero)
ASSET_CAPACITY = Method(assets.ASSET_CAPACITY, _asset_capacity, needs=("direction",), needs_of_assets=("capacity_w",))
