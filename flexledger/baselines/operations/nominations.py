"""A provider's own baseline for a unit."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Annotated

import numpy as np
from django.db import transaction

from flexledger.baselines import slips
from flexledger.baselines.calculation.schedule import calls_by_unit
from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineNominated
from flexledger.baselines.models import Nomination
from flexledger.baselines.operations.refreshing import refresh_later
from flexledger.baselines.queries.nominations import next_deadline
from flexledger.baselines.recipes import Nominated, as_runs
from flexledger.baselines.values import PowerSeries, bounded_span
from flexledger.core.calendar import END_OF_TIME, Span, from_minute, london_text, subtract, to_minute
from flexledger.core.errors import InvalidInput, Problem, RuleBroken, broken, quote, refuse_if_any
from flexledger.core.inputs import Format, Input, checked
from flexledger.core.text import count
from flexledger.core.values import Minute, Ref, Watts
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit
from flexledger.rules.baselines.case import HALF_HOURS_PER_DAY, Battery

MAX_UNITS = 100
LAST_MINUTE = END_OF_TIME - 1
_HALF_HOURS_PER_WEEK = 7 * HALF_HOURS_PER_DAY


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
    terms, start, end, place = nomination.terms, nomination.start, nomination.end, "start"
    if series := nomination.series or nomination.shape:
        place = terms.form
        start, end = bounded_span(series, place)
    given = [terms.watts, *terms.template, *(watts for run in terms.series for watts in run.watts)]
    limits = slips.limits_of(unit, now, now if start is None else from_minute(start))
    watts = np.array([each for each in given if each is not None], np.int64)
    slips.refuse_impossible(watts, limits, "mw" if terms.watts is not None else terms.form)
    with log.locked(log.MARKET):
        latest = Nomination.objects.filter(unit=unit).order_by("id").last()
        ends_at = None if end is None else from_minute(end)
        _, applies_at = next_deadline(now)
        earliest = to_minute(now if terms.is_forecast else applies_at)
        is_alike = latest and (latest.terms, latest.ends_at) == (terms, ends_at)
        if (
            latest
            and is_alike
            and (latest.as_rule.start <= earliest if start is None else latest.as_rule.start == start)
        ):
            return latest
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
        log.append([event], by=by, at=now)
        first, last = Days.touching(Span(max(span.start, earliest), span.end))
        refresh_later(provider_id=unit.provider_id, unit_ids=[unit.id], first=first, last=last, now=now)
        return Nomination.objects.get(id=log.heads(log.MARKET)[0])


@checked
def nominate_each(
    *, provider_id: int, nominations: Mapping[Ref, NewNomination], dry_run: bool = False, by: Actor, now: datetime
) -> list[Nomination]:
    """By unit. All are tried and undone before any is kept, since one transaction would hold the lock too long."""
    if len(nominations) > MAX_UNITS:
        raise InvalidInput(f"has more than the limit of {MAX_UNITS} units; split it")
    units = {unit.ref: unit for unit in Unit.objects.owned_by(provider_id).among("ref", nominations)}
    problems = [Problem("", f"unknown unit {quote(ref)}") for ref in nominations if ref not in units]

    def each(*, is_kept: bool) -> Iterator[Nomination]:
        for ref, unit in sorted(units.items()):
            try:
                with transaction.atomic():
                    made = nominate(unit=unit, nomination=nominations[ref], by=by, now=now)
                    transaction.set_rollback(not is_kept)
            except (InvalidInput, RuleBroken) as refusal:
                problems.extend(Problem(f"unit {ref}", problem.cause, problem.rule) for problem in refusal.problems)
            else:
                made.unit = unit
                yield made

    tried = list(each(is_kept=False))
    refuse_if_any(problems)
    kept = tried if dry_run else list(each(is_kept=True))
    if problems:  # An instruction came in between.
        raise RuleBroken([*problems, Problem("", f"the nominations of {count(len(kept), 'other unit')} were stored")])
    return kept


def _check_deadline(span: Span, terms: Nominated, earliest: int, place: str) -> None:
    """A shape must reach back to the last reading, so it may start in the past."""
    if (span.end <= earliest) if terms.is_forecast else (min(span.start, span.end - 1) < earliest):
        soonest = london_text(from_minute(earliest))
        raise broken("nomination-deadline", f"its deadline has passed: one sent now can apply from {soonest}", place)
    if span.end <= span.start:
        raise InvalidInput([Problem("end", "must be after the start")])
