"""Whether baselines have changed between two positions in the market chain, and why."""

from collections.abc import Collection, Iterator

from django.db.models import Q
from msgspec.structs import replace

from flexledger.baselines.calculation.cases import CaseBuilder, outline
from flexledger.baselines.days import Days
from flexledger.baselines.models import Assignment, Baseline, Override, Profile, Version, stored_series
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import Part
from flexledger.core.calendar import Span, intersect, subtract
from flexledger.eventlog.readmodels import child_id
from flexledger.registry.models import HolidayChange
from flexledger.rules.baselines.days import day_of
from flexledger.rules.formats.baseline import write_baseline_case
from flexledger.rules.payments.substitutes import covered

Spans = list[tuple[int, int]]


def may_have_changed(*, provider_id: int, since: int, during: Span) -> bool:
    """Methods, profiles and holidays count too, since the versions that follow may not have been calculated yet."""
    days, touching = Days.touching(during), values.touching(during)
    return any(
        rows.exists()
        for rows in (
            Version.objects.owned_by(provider_id).filter(id__gt=since, day__range=days),
            Override.objects.owned_by(provider_id).filter(touching, Q(id__gt=since) | Q(withdrawn_by__gt=since)),
            Baseline.objects.owned_by(provider_id).filter(touching, id__gt=child_id(since, 0), position__gt=since),
            Assignment.objects.owned_by(provider_id).filter(id__gt=since, from_date__lte=days.last),
            Profile.objects.filter(id__gt=since, first_date__lte=days.last, last_date__gte=days.first),
            HolidayChange.objects.filter(position__gt=since, day__lte=days.last),
        )
    )


def _parts(unit_id: int, during: Span, as_of: int) -> list[Part]:
    rows = values.versions(during=during, as_of=as_of).filter(unit_id=unit_id).only("id")
    return [part for version in values.events_of(rows) for part in version.parts]


def _why_recalculated(provider_id: int, unit_id: int, old: Part, new: Part, since: int, until: int) -> Iterator[str]:
    was, now = old.recipe, new.recipe
    if (was.methods, was.parameters) != (now.methods, now.parameters):
        assigned = Assignment.objects.filter(unit_id=unit_id, from_date__lte=day_of(now.start), id__lte=until)
        if row := assigned.filter(id__gt=since).order_by("id").last():
            yield f"staff assigned a method: {row.reason}"
            return
    found = [
        text
        for text, has_changed in (
            ("staff loaded another profile", was.profile_ids != now.profile_ids),
            ("another nomination applies", was.nomination_id != now.nomination_id),
            ("staff changed a bank holiday", outline(was).holidays != outline(now).holidays),
            ("its assets changed", was.assets != now.assets),
            ("its events changed", (was.events, was.instructed) != (now.events, now.instructed)),
            ("its award's windows changed", (was.window, was.direction) != (now.window, now.direction)),
        )
        if has_changed
    ]
    if was.history and now.history:
        builder = CaseBuilder(provider_id, [now])
        then = replace(new, readings_position=old.readings_position, corrections_position=old.corrections_position)
        before, after = (write_baseline_case(builder.recorded(unit_id, part)) for part in (then, new))
        found += ["the readings in its history changed"] if before != after else []
    fails_new_test = was.method == now.method and now.parameters.keys() > was.parameters.keys() and new.cause
    yield from found
    if fails_new_test or not found:
        yield "the rule for its baseline was corrected"


def _why_moved(provider_id: int, unit_id: int, moved: Spans, since: int, until: int) -> Iterator[str]:
    during = Span(moved[0][0], moved[-1][1])
    before, after = (list(values.overrides(during=during, as_of=at).filter(unit_id=unit_id)) for at in (since, until))
    for row in [*before, *after]:
        if (row in before) != (row in after) and intersect(covered(stored_series(row.runs)), moved):
            yield (
                f"staff set an override: {row.reason}"
                if row in after
                else f"staff withdrew an override: {row.withdrawal}"
            )
    moved = subtract(moved, (span for row in after for span in covered(stored_series(row.runs))))
    then, now = (covered(values.supplied([unit_id], during=during, as_of=at)[unit_id]) for at in (since, until))
    if intersect(subtract(now, then), moved):
        yield "a book gave it a baseline"
    moved, earlier = subtract(moved, now), _parts(unit_id, during, since)
    for new in _parts(unit_id, during, until):
        own = intersect([(new.recipe.start, new.recipe.end)], moved)
        for old in earlier:
            if old != new and old.touches(own):
                yield from _why_recalculated(provider_id, unit_id, old, new, since, until)


def why_changed(
    *, provider_id: int, unit_ids: Collection[int], spans: Spans, since: int, until: int
) -> dict[int, list[str]]:
    """For each unit whose baseline differs in the spans, what made it so."""
    if not spans:
        return {}
    old, new = (values.in_force(unit_ids, during=Span(spans[0][0], spans[-1][1]), as_of=at) for at in (since, until))
    return {
        unit_id: list(dict.fromkeys(_why_moved(provider_id, unit_id, moved, since, until)))
        for unit_id in unit_ids
        if (moved := values.differences(old[unit_id], new[unit_id], spans))
    }
