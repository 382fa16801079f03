"""What makes a case unfit to calculate, each named by its place in the case's document."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from flexledger.core.calendar import END_OF_TIME, MINUTES_PER_DAY, Span, format_instant, overlaps
from flexledger.core.errors import Problem, quote
from flexledger.core.text import not_one_of
from flexledger.rules.baselines.case import BY_ASSET, MAX_ASSETS, MAX_DAYS, MAX_MEMBERSHIP_CHANGES, Asset, BaselineCase
from flexledger.rules.baselines.methods import METHODS, methods_of, parameters_of

MAX_NOTICE_DAYS = 31
_MAX_ASSETS_TIMES_CHANGES = 20_000_000
"""Every change means adding up the assets again."""

_NOT_ABOVE = (
    ("first_summer_week", "last_summer_week"),
    ("least_working_days", "working_days"),
    ("middle_days", "non_working_days"),
    ("same_weekdays", "lookback_weeks"),
)
_FIELD_NAMES = {"capacity_w": "capacity_mw"}


def membership_changes(case: BaselineCase) -> list[int]:
    edges = {edge for asset in case.assets for edge in (asset.start, asset.end) if edge is not None}
    return sorted(edge for edge in edges if case.start < edge < case.end)


def problems(case: BaselineCase) -> Iterator[Problem]:
    if case.method != BY_ASSET and case.method not in METHODS:
        yield Problem("method", not_one_of(case.method, [*METHODS, BY_ASSET], "method"))
        return
    if case.end <= case.start:
        yield Problem("end", f"{format_instant(case.end)} is not after the start, {format_instant(case.start)}")
    elif case.end - case.start > MAX_DAYS * MINUTES_PER_DAY:
        yield Problem("end", f"is more than the limit of {MAX_DAYS} days after the start")
    for method in methods_of(case):
        for name in method.needs:
            if getattr(case, name) is None:
                yield Problem(name, f"is missing, and {method.name} needs it")
        if method.name == "last-observation":
            yield from _observation_problems(case)
    yield from parameter_problems(case)
    yield from _asset_problems(case)


def _observation_problems(case: BaselineCase) -> Iterator[Problem]:
    if case.shape is not None and case.battery is not None:
        yield Problem("battery", "cannot be given with a shape")
    if case.instructed_at is not None and not 0 <= case.start - case.instructed_at <= MAX_NOTICE_DAYS * MINUTES_PER_DAY:
        yield Problem("instructed_at", f"must be at the start, or up to {MAX_NOTICE_DAYS} days before it")


def parameter_problems(case: BaselineCase) -> Iterator[Problem]:
    values = parameters_of(case)
    for lower, upper in _NOT_ABOVE:
        if lower in values and int(values[lower]) > int(values[upper]):
            yield Problem(f"parameters.{lower}", f"{values[lower]} is more than {upper}, {values[upper]}")
    if "middle_days" in values and (int(values["non_working_days"]) - int(values["middle_days"])) % 2:
        yield Problem("parameters.middle_days", "must leave as many of the non_working_days above as below")
    if "peak_end" in values and str(values["peak_end"]) <= str(values["peak_start"]):
        yield Problem("parameters.peak_end", f"{values['peak_end']} is not after peak_start, {values['peak_start']}")


def _asset_problems(case: BaselineCase) -> Iterator[Problem]:
    if len(case.assets) > MAX_ASSETS:
        yield Problem("assets", f"has more than the limit of {MAX_ASSETS:,}")
    most_changes = min(MAX_MEMBERSHIP_CHANGES, _MAX_ASSETS_TIMES_CHANGES // max(len(case.assets), 1))
    if len(membership_changes(case)) > most_changes:
        yield Problem("assets", f"join or leave at more than the limit of {most_changes:,} different times")
    yield from _repeats(case.assets)
    for index, asset in enumerate(case.assets):
        for name, cause in _lacks(case.method, asset):
            yield Problem(f"assets[{index}].{name}", cause)


def _lacks(method: str, asset: Asset) -> Iterator[tuple[str, str]]:
    if method != BY_ASSET and asset.methods and set(asset.methods) != {method}:
        yield "methods", f"differs from the case's method; make that {BY_ASSET} to sum several"
    if asset.left_out:
        return
    if method == BY_ASSET and not asset.methods:
        yield "methods", f"is missing, and {BY_ASSET} needs it"
    for name in asset.methods or (method,):
        if name not in METHODS and asset.methods:
            yield "methods", not_one_of(name, METHODS, "method")
        for need in METHODS[name].needs_of_assets if name in METHODS else ():
            if getattr(asset, need) is None:
                yield _FIELD_NAMES.get(need, need), f"is missing, and {name} needs it"


def _repeats(assets: Sequence[Asset]) -> Iterator[Problem]:
    """An asset may be listed again for a later version of itself, but would count twice if the two overlapped."""
    listings, times = defaultdict(list), Counter([asset.ref for asset in assets])
    for index, asset in enumerate(assets):
        if times[asset.ref] > 1 and asset.ref and not asset.left_out:
            listings[asset.ref].append((Span(asset.start or 0, asset.end or END_OF_TIME), index))
    for ref, own in listings.items():
        for index, other in overlaps(own):
            yield Problem(f"assets[{index}]", f"is asset {quote(ref)} again, at the same time as assets[{other}]")
