"""A unit's baseline: each method's part, for the assets that are in the unit at the time."""

from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from flexledger.core.calendar import Span, format_instant, merge
from flexledger.core.errors import InvalidInput, quote
from flexledger.core.series import Series
from flexledger.rules.baselines import checks
from flexledger.rules.baselines.arithmetic import added, of_members
from flexledger.rules.baselines.case import BY_ASSET, Asset, BaselineCase
from flexledger.rules.baselines.method import Method
from flexledger.rules.baselines.methods import methods_of, parameters_of
from flexledger.rules.baselines.result import (
    NOT_IN_UNIT,
    AssetLeftOut,
    Calculated,
    NoAssets,
    TooLittleHistory,
    with_days,
)


def calculate(case: BaselineCase) -> Calculated:
    """Raises a `NoBaseline` that names the cause if any minute of the span has no baseline."""
    case = _checked(case)
    edges = [case.start, *checks.membership_changes(case), case.end]
    methods = methods_of(case)
    pieces = [(span, _parts(case, methods, span)) for span in map(Span._make, pairwise(edges))]
    sums = (parts[0].series if len(parts) == 1 else added((p.series for p in parts), span) for span, parts in pieces)
    found = [part for _, parts in pieces for part in parts]
    whole = with_days(
        Series(run for series in sums for run in series.runs),
        (day for part in found for day in part.days),
        (day for part in found for day in part.days_left_out),
    )
    span = Span(case.start, case.end)
    return replace(
        whole,
        assets=tuple(dict.fromkeys(asset.ref for asset in case.assets if _counts(asset, span))),
        assets_left_out=_left_out(case.assets, span),
    )


def history_needed(case: BaselineCase) -> list[Span]:
    """The only times whose readings can matter, in order. The case needs its events, but no history yet."""
    case = _checked(case)
    spans = (span for method in methods_of(case) for span in _history_needed(replace(case, method=method.name), method))
    return [Span(*span) for span in merge(spans)]


def _history_needed(case: BaselineCase, method: Method) -> list[Span]:
    spans = method.history_needed(case) if method.history_needed else ()
    return [Span(start, end) for start, end in merge(spans) if start < end]


def _checked(case: BaselineCase) -> BaselineCase:
    """With every parameter, and a ref for every asset."""
    if problems := list(checks.problems(case)):
        raise InvalidInput(problems)
    assets = [asset if asset.ref else replace(asset, ref=f"assets[{i}]") for i, asset in enumerate(case.assets)]
    return replace(case, parameters=parameters_of(case), assets=assets)


def _counts(asset: Asset, span: Span) -> bool:
    has_joined = asset.start is None or asset.start < span.end
    has_left = asset.end is not None and asset.end <= span.start
    return has_joined and not has_left and not asset.left_out


def _left_out(assets: Sequence[Asset], span: Span) -> tuple[AssetLeftOut, ...]:
    used = {asset.ref for asset in assets if _counts(asset, span)}
    reasons = {asset.ref: asset.left_out or NOT_IN_UNIT for asset in assets if asset.ref not in used}
    return tuple(AssetLeftOut(*item) for item in reasons.items())


def _parts(case: BaselineCase, methods: Sequence[Method], span: Span) -> list[Calculated]:
    members = [asset for asset in case.assets if _counts(asset, span)]
    if not members and (case.assets or case.method == BY_ASSET or methods[0].needs_of_assets):
        raise NoAssets(f"the unit has no assets at {format_instant(span.start)}")
    parts = []
    for method in methods:
        own = [asset for asset in members if case.method != BY_ASSET or method.name in asset.methods]
        if own or case.method != BY_ASSET:
            part = replace(case, method=method.name, assets=own)
            if method.history_needed:
                is_whole_unit = all(set(asset.methods) <= {method.name} for asset in members)
                part = replace(part, history=_history(part, method, is_whole_unit=is_whole_unit))
            parts.append(method.calculate(part, span))
    return parts


def _history(case: BaselineCase, method: Method, *, is_whole_unit: bool) -> Series:
    """The sum of the assets' own histories if they have them, and otherwise the unit's."""
    histories = [asset.history for asset in case.assets if asset.history is not None]
    # The unit's meter also sees the assets of other methods, which would then count twice.
    if not histories and is_whole_unit:
        return case.history
    if lacking := [asset.ref for asset in case.assets if asset.history is None]:
        raise TooLittleHistory(f"too little history: asset {quote(lacking[0])} has none of its own")
    if len(histories) == 1:
        return histories[0]
    capacities, spans = [(asset.capacity_w or 0) * asset.count for asset in case.assets], _history_needed(case, method)
    if not all(capacities):
        return Series(run for span in spans for run in added(histories, span).runs)
    sums = (of_members(histories, capacities, span, silent_percent=case.silent_percent) for span in spans)
    return Series(run for series in sums for run in series.runs)
