"""A provider's own baseline for a unit."""

from datetime import datetime

import numpy as np

from flexledger.baselines import slips
from flexledger.baselines.calculation.duties import calls_by_unit
from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineNominated
from flexledger.baselines.models import Nomination
from flexledger.baselines.operations.methods import bounded_span
from flexledger.baselines.operations.refreshing import refresh_later
from flexledger.baselines.queries.nominations import next_deadline
from flexledger.baselines.recipes import Nominated, as_series
from flexledger.core.calendar import END_OF_TIME, Span, from_minute, london_text, subtract, to_minute
from flexledger.core.errors import InvalidInput, Problem, broken
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit

LAST_MINUTE = END_OF_TIME - 1


def nominate(
    *, unit: Unit, terms: Nominated, start: int | None, end: int | None, by: Actor, now: datetime
) -> Nomination:
    """With no start it applies as soon as it may, and with no end until it is replaced. A repeat changes nothing."""
    place = "start"
    if runs := terms.series or terms.shape:
        place = terms.form
        start, end = bounded_span(as_series(runs), place)
    given = [terms.watts, *terms.template, *(watts for run in terms.series for watts in run.watts)]
    limits = slips.limits_of(unit, now, now if start is None else from_minute(start))
    watts = np.array([each for each in given if each is not None], np.int64)
    slips.refuse_impossible(watts, limits, "mw" if terms.watts is not None else terms.form)
    with log.locked(log.MARKET):
        latest = Nomination.objects.filter(unit=unit).order_by("id").last()
        ends_at = None if end is None else from_minute(end)
        earliest = to_minute(now if terms.is_forecast else next_deadline(now).applies_at)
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


def _check_deadline(span: Span, terms: Nominated, earliest: int, place: str) -> None:
    """A shape must reach back to the last reading, so it may start in the past."""
    if (span.end <= earliest) if terms.is_forecast else (min(span.start, span.end - 1) < earliest):
        soonest = london_text(from_minute(earliest))
        raise broken("nomination-deadline", f"its deadline has passed: one sent now can apply from {soonest}", place)
    if span.end <= span.start:
        raise InvalidInput([Problem("end", "must be after the start")])
