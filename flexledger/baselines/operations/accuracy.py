"""Elexon's monthly measure of how well nominations matched the meter when nothing was dispatched."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from fractions import Fraction

import numpy as np

from flexledger.baselines.calculation import schedule
from flexledger.baselines.calculation.unit_assets import UnitAssets, assets_by_unit
from flexledger.baselines.events import AccuracyMeasured, ReviewOpened
from flexledger.baselines.models import AccuracyReport, Review, stored_series
from flexledger.baselines.queries import values
from flexledger.core.calendar import Month, Span, aligned, intersect, london_date, london_text, subtract
from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.numbers import format_ratio, format_scaled, round_half_away
from flexledger.core.series import GAP, Series
from flexledger.dispatch.queries.outages import notices_by_group
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.metering import fleets
from flexledger.registry import queries as registry
from flexledger.rules.assets import NOMINATION
from flexledger.rules.baselines.arithmetic import rounded
from flexledger.rules.baselines.case import HALF_HOUR
from flexledger.rules.baselines.nominations import Accuracy, Compared, accuracy
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import DispatchGroup

MEASURE = "baselines.measure_accuracy"
_UNITS_AT_ONCE = 50
_FIGURES = ("minutes", "unmetered_minutes", "net_error", "absolute_error")


def percent(ratio: Fraction) -> str:
    return format_scaled(round_half_away(*(ratio * 10_000).as_integer_ratio()), places=2) + "%"


def measure(*, provider_id: int, month: Month, again: Sequence[int] = (), by: Actor, now: datetime) -> int:
    """Report on each nominated unit that has no report for the month, or on these again. Give the number of reports."""
    if now < month.ends_at:
        raise broken("month-not-over", f"the month does not end until {london_text(month.ends_at)}")
    nominated = values.versions(during=Span(month.start, month.end)).owned_by(provider_id).filter(methods=NOMINATION)
    reports = AccuracyReport.objects.owned_by(provider_id).filter(month=str(month))
    unit_ids = again or sorted(
        set(nominated.values_list("unit_id", flat=True)) - set(reports.values_list("unit_id", flat=True))
    )
    made = 0
    for some in chunks(unit_ids, _UNITS_AT_ONCE):
        with log.snapshot():
            found = list(_measured(provider_id, some, month))
        with log.locked(log.MARKET):
            rows = reports.filter(unit_id__in=some).order_by("id").values_list("unit_id", *_FIGURES)
            last = {row[0]: row[1:] for row in rows}
            new = [each for each in found if last.get(each.unit_id) != tuple(getattr(each, name) for name in _FIGURES)]
            reviews = Review.objects.filter(
                kind=Review.Kind.ACCURACY, day=london_date(month.starts_at), unit_id__in=some
            )
            reviewed = set(reviews.values_list("unit_id", flat=True))
            events: list[Event] = [
                _review(each, month) for each in new if each.needs_review and each.unit_id not in reviewed
            ]
            log.append([*new, *events], by=by, at=now)
        made += len(new)
    return made


@checked
def measure_again(*, report: AccuracyReport, by: Actor, now: datetime) -> int:
    month = Month.parse(report.month)
    return measure(provider_id=report.provider_id, month=month, again=[report.unit_id], by=by, now=now)


def _review(report: AccuracyMeasured, month: Month) -> ReviewOpened:
    if report.net_error is None or report.absolute_error is None:
        finding = "no reading was sent with which to check them"
    else:
        net, absolute = (percent(Fraction(error)) for error in (report.net_error, report.absolute_error))
        finding = f"the net error was {net} and the absolute error {absolute}"
    return ReviewOpened(
        provider_id=report.provider_id,
        unit_id=report.unit_id,
        kind=Review.Kind.ACCURACY.value,
        day=london_date(month.starts_at),
        summary=f"In the nominations for {month.name}, {finding}.",
    )


def _measured(provider_id: int, unit_ids: Sequence[int], month: Month) -> Iterator[AccuracyMeasured]:
    during, parameters = Span(month.start, month.end), registry.parameters()
    market_position, readings_position = log.heads(log.MARKET, provider_id)
    windows, calls = schedule.windows_by_unit(unit_ids, during), schedule.calls_by_unit(unit_ids, during)
    groups = DispatchGroup.objects.among("award_id", (window.award_id for own in windows.values() for window in own))
    group_ids = {group.award_id: group.id for group in groups}
    notices = notices_by_group(group_ids.values(), during=Stretch(*during))
    metered = fleets.history(provider_id=provider_id, needed=dict.fromkeys(unit_ids, (during,)))
    rows = list(values.versions(during=during).filter(methods=NOMINATION).among("unit_id", unit_ids))
    limits = {
        "net_limit": Fraction(parameters.nomination_net_error_percent, 100),
        "absolute_limit": Fraction(parameters.nomination_absolute_error_percent, 100),
    }
    for unit_id, assets in assets_by_unit(unit_ids, during).items():
        nominated = Series(run for row in rows if row.unit_id == unit_id for run in stored_series(row.runs).runs)
        periods: dict[int, Compared | None] = {}
        for window in windows[unit_id]:
            away = [(each.start, each.end) for each in notices[group_ids[window.award_id]]]
            away += [(call.start, call.end) for call in calls[unit_id]]
            for span in subtract(intersect([(window.start, window.end)], [during]), aligned(away, HALF_HOUR)):
                periods = dict(_compared(Span(*span), nominated, metered[unit_id], assets, window.capacity_w)) | periods
        compared = [period for period in periods.values() if period]
        found: Accuracy | None = accuracy(compared)
        yield AccuracyMeasured(
            provider_id=provider_id,
            unit_id=unit_id,
            month=str(month),
            market_position=market_position,
            readings_position=readings_position,
            minutes=HALF_HOUR * len(compared),
            unmetered_minutes=HALF_HOUR * (len(periods) - len(compared)),
            net_error=format_ratio(found.net_error.as_integer_ratio()) if found else None,
            absolute_error=format_ratio(found.absolute_error.as_integer_ratio()) if found else None,
            # Otherwise sending no readings would be a way to avoid a review.
            needs_review=found.needs_review(**limits) if found else bool(periods) and not compared,
        )


def _compared(
    span: Span, nominated: Series, metered: Series, assets: UnitAssets, declared_w: int
) -> Iterator[tuple[int, Compared | None]]:
    """Each whole clock half hour that was nominated, with `None` if it lacks a reading."""
    start, end = span.start + -span.start % HALF_HOUR, span.end - span.end % HALF_HOUR
    if start >= end:
        return
    halves = np.array([series.by_minute(start, end) for series in (nominated, metered)]).reshape(2, -1, HALF_HOUR)
    is_known, means = (halves != GAP).all(axis=2), rounded(np.where(halves == GAP, 0, halves).sum(axis=2), HALF_HOUR)
    for index in np.flatnonzero(is_known[0]).tolist():
        minute = start + index * HALF_HOUR
        capacity_w = min(assets.rating_w(minute) or abs(declared_w), abs(declared_w))
        yield minute, Compared(int(means[0, index]), int(means[1, index]), capacity_w) if is_known[1, index] else None
