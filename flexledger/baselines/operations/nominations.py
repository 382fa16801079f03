"""A provider's own baseline for a unit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np

from flexledger.baselines import slips
from flexledger.baselines.calculation.schedule import calls_by_unit
from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineNominated
from flexledger.baselines.models import Nomination
from flexledger.baselines.operations.refreshing import refresh_later
from flexledger.baselines.queries.nominations import next_deadline
from flexledger.baselines.recipes import Nominated, as_runs
from flexledger.baselines.values import MAX_VALUES, PowerSeries, bounded_span
from flexledger.core.calendar import END_OF_TIME, Span, from_minute, london_text, subtract, to_minute
from flexledger.core.errors import InvalidInput, Problem, RuleBroken, broken, quote, refuse_if_any
from flexledger.core.inputs import Format, Input, checked
from flexledger.core.values import Minute, Ref, Watts
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.eventlog.rows import row_of
from flexledger.registry.models import Unit
from flexledger.rules.baselines.case import HALF_HOURS_PER_DAY, Battery

MAX_UNITS = 100
LAST_MINUTE = END_OF_TIME - 1
_HALF_HOURS_PER_WEEK = 7 * HALF_HOURS_PER_DAY

Planned = tuple[Nomination, BaselineNominated | None]
"""The nomination that will stand, with the event that makes it unless it is a repeat."""


def _parse_template(template: Sequence[int | None]) -> Sequence[int | None]:
    if len(template) != _HALF_HOURS_PER_WEEK:
        raise ValueError(f"must have a place for each of the week's {_HALF_HOURS_PER_WEEK} half hours")
    return template


class NewNomination(Input):
    """Exactly one of a value, a series, a weekly template, a shape and a battery."""

    watts: Watts | None = None
    series: PowerSeries | None = None
    template: Annotated[Sequence[Watts | None], Format(_parse_template)] | None = None
    shape: PowerSeries | None = None
    battery: Battery | None = None
    start: Minute | None = None
    """With none, it applies as soon as it may."""
    end: Minute | None = None
    """With none, it applies until it is replaced."""

    @cached_property
    def terms(self) -> Nominated:
        return Nominated(
            watts=self.watts,
            series=as_runs(self.series) if self.series else [],
            template=list(self.template) if self.template and set(self.template) != {None} else [],
            shape=as_runs(self.shape) if self.shape else [],
            battery_wh=(self.battery.charge_wh, self.battery.capacity_wh) if self.battery else None,
        )

    def problems(self) -> Iterator[Problem]:
        forms = {
            "mw": self.watts,
            "series": self.series,
            "template": self.template,
            "shape": self.shape,
            "battery": self.battery,
        }
        given = [form for form, value in forms.items() if value is not None]
        times = [name for name in ("start", "end") if getattr(self, name) is not None]
        if len(given) != 1:
            yield Problem("", f"must have exactly one of {', '.join(forms)}")
        elif times and (self.series or self.shape):
            yield from (Problem(name, f"cannot be given with a {given[0]}, which has its own times") for name in times)
        elif self.battery and self.end is None:
            yield Problem("end", "is missing; a battery's charge is stated for a time")
        elif self.terms == Nominated():
            yield Problem(given[0], "has no values")


@checked
def nominate(*, unit: Unit, nomination: NewNomination, by: Actor, now: datetime) -> Nomination:
    """A repeat changes nothing."""
    return _record([unit], lambda: [_planned(unit, nomination, now)], by, now)[0]


@checked
def nominate_each(
    *, provider_id: int, nominations: Mapping[Ref, NewNomination], dry_run: bool = False, by: Actor, now: datetime
) -> list[Nomination]:
    """By unit. All are stored, or none."""
    if len(nominations) > MAX_UNITS:
        raise InvalidInput(f"has more than the limit of {MAX_UNITS} units; split it")
    if len(nominations) > 1:
        runs = [run for each in nominations.values() for run in (*each.terms.series, *each.terms.shape)]
        if sum(len(run.watts) for run in runs) > MAX_VALUES or len(runs) > MAX_VALUES // 10:
            limit = f"{MAX_VALUES:,} values, or {MAX_VALUES // 10:,} separate stretches of time"
            raise InvalidInput(f"has more than the limit of {limit}; split it")
    units = {unit.ref: unit for unit in Unit.objects.owned_by(provider_id).among("ref", nominations)}

    def plan() -> list[Planned]:
        problems = [Problem("", f"unknown unit {quote(ref)}") for ref in nominations if ref not in units]
        planned = []
        for ref, unit in sorted(units.items()):
            try:
                planned.append(_planned(unit, nominations[ref], now))
            except (InvalidInput, RuleBroken) as refusal:
                problems += [Problem(f"unit {ref}", problem.cause, problem.rule) for problem in refusal.problems]
        refuse_if_any(problems)
        return planned

    return [row for row, _ in plan()] if dry_run else _record(list(units.values()), plan, by, now)


def _planned(unit: Unit, nomination: NewNomination, now: datetime) -> Planned:
    terms, start, end, place = nomination.terms, nomination.start, nomination.end, "start"
    if series := nomination.series or nomination.shape:
        place = terms.form
        start, end = bounded_span(series, place)
    given = [terms.watts, *terms.template, *(watts for run in terms.series for watts in run.watts)]
    limits = slips.limits_of(unit, now, now if start is None else from_minute(start))
    watts = np.array([each for each in given if each is not None], np.int64)
    slips.refuse_impossible(watts, limits, "mw" if terms.watts is not None else terms.form)
    latest = Nomination.objects.filter(unit=unit).select_related("unit").order_by("id").last()
    ends_at = None if end is None else from_minute(end)
    earliest = _earliest(terms, now)
    is_alike = latest and (latest.terms, latest.ends_at) == (terms, ends_at)
    if latest and is_alike and (latest.as_rule.start <= earliest if start is None else latest.as_rule.start == start):
        return latest, None
    span = Span(earliest if start is None else start, LAST_MINUTE if end is None else end)
    _check_deadline(span, terms, earliest, place)
    calls = calls_by_unit([unit.id], Span(to_minute(now), span.end))[unit.id]
    if not subtract([span], ((call.start, call.end) for call in calls)):
        raise broken("nomination-after-instruction", "the unit has already been instructed for all of it", place)
    event = BaselineNominated(
        provider_id=unit.provider_id,
        unit_id=unit.id,
        starts_at=from_minute(span.start),
        ends_at=ends_at,
        terms=terms,
        too_late_for=[call.id for call in calls],
    )
    return row_of(Nomination, event, unit=unit, stored_terms=msgspec.to_builtins(terms), submitted_at=now), event


def _record(units: Sequence[Unit], plan: Callable[[], list[Planned]], by: Actor, now: datetime) -> list[Nomination]:
    """They are checked with no lock held, and again if one of the units is instructed or nominated meanwhile."""
    unit_ids = [unit.id for unit in units]

    def calls() -> object:
        return calls_by_unit(unit_ids, Span(to_minute(now), LAST_MINUTE))

    def check(position: int) -> Checked[list[Nomination]]:
        planned, seen = plan(), calls()
        later = Nomination.objects.filter(unit_id__among=unit_ids, id__gt=position)

        def has_moved() -> bool:
            return log.heads(log.MARKET) != [position] and (later.exists() or calls() != seen)

        return Checked(has_moved, lambda: _store(planned, by, now))

    return optimistic.record_one(check)


def _store(planned: Sequence[Planned], by: Actor, now: datetime) -> list[Nomination]:
    if events := [event for _, event in planned if event]:
        [position] = log.heads(log.MARKET)
        log.append(events, by=by, at=now)
        for row in (row for row, event in planned if event):
            row.id = position = position + 1
        start = min(max(to_minute(each.starts_at), _earliest(each.terms, now)) for each in events)
        end = max(to_minute(each.ends_at) if each.ends_at else LAST_MINUTE for each in events)
        first, last = Days.touching(Span(start, end))
        unit_ids = [each.unit_id for each in events]
        refresh_later(provider_id=events[0].provider_id, unit_ids=unit_ids, first=first, last=last, now=now)
    return [row for row, _ in planned]


def _earliest(terms: Nominated, now: datetime) -> int:
    return to_minute(now if terms.is_forecast else next_deadline(now)[1])


def _check_deadline(span: Span, terms: Nominated, earliest: int, place: str) -> None:
    """A shape must reach back to the last reading, so it may start in the past."""
    if (span.end <= earliest) if terms.is_forecast else (min(span.start, span.end - 1) < earliest):
        soonest = london_text(from_minute(earliest))
        raise broken("nomination-deadline", f"its deadline has passed: one sent now can apply from {soonest}", place)
    if span.end <= span.start:
        raise InvalidInput([Problem("end", "must be after the start")])
