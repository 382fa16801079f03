"""What baselines would be without the history that their provider sent too late."""

from collections.abc import Collection

import numpy as np

from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.calculation.history import Readings
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import Part
from flexledger.core.calendar import Span, merge, subtract
from flexledger.core.errors import Refusal
from flexledger.core.series import GAP, Ints, Series
from flexledger.eventlog.actors import PROVIDER_ACTORS
from flexledger.eventlog.models import Record
from flexledger.metering.blocks import Block
from flexledger.rules.baselines.calculation import calculate


def _never_late(provider_id: int, after: int, until: int, waited: Collection[int]) -> list[tuple[int, int]]:
    """The positions just before and at the end of each stretch of the chain that staff loaded, or that `waited`."""
    records = Record.objects.in_chain(provider_id, after=after, until=until)
    for prefix in PROVIDER_ACTORS:
        records = records.exclude(actor__startswith=prefix)
    positions = (*records.values_list("position", flat=True), *(at for at in waited if after < at <= until))
    return merge((at - 1, at) for at in positions)


def _in_time(builder: CaseBuilder, unit_id: int, part: Part, late_after: int, waited: Collection[int]) -> Series:
    stretches = _never_late(builder.provider_id, late_after, part.readings_position, waited)

    def watts_of(block: Block) -> Ints:
        def read(position: int) -> Ints:
            return block.watts(as_of=position, corrections_until=part.corrections_position)

        watts = read(late_after)
        for stretch in stretches:
            before, after = map(read, stretch)
            watts = np.where((after != before) & (after != GAP), after, watts)
        return watts

    readings = Readings(builder.reader, builder.needs(unit_id, part.recipe), watts_of)
    try:
        return calculate(builder.case(unit_id, part.recipe, readings)).series
    except Refusal:
        return Series()


def without_late_history(
    *,
    provider_id: int,
    unit_ids: Collection[int],
    spans: list[tuple[int, int]],
    as_of: int,
    late_after: int,
    waited: Collection[int],
) -> dict[int, Series]:
    """For the spans, each baseline in force at a market position that would differ without its late history.

    That is what the provider sent after `late_after` in its own chain. What staff loaded is never late, nor are
    the batches at the positions in `waited`, which were received in time and stored afterwards.
    """
    during, found = Span(spans[0][0], spans[-1][1]), dict[int, Series]()
    rows = values.versions(during=during, as_of=as_of).only("id").among("unit_id", unit_ids)
    parts = [
        (version.unit_id, part)
        for version in values.events_of(rows)
        for part in version.parts
        if part.readings_position > late_after and not part.cause and part.touches(spans)
    ]
    if not parts:
        return {}
    builder = CaseBuilder(provider_id, [part.recipe for _, part in parts])
    given, in_force = (query(unit_ids, during=during, as_of=as_of) for query in (values.given, values.in_force))
    for unit_id in {unit_id for unit_id, _ in parts}:
        own = [part for key, part in parts if key == unit_id]
        again = Series(run for part in own for run in _in_time(builder, unit_id, part, late_after, waited).runs)
        rest = in_force[unit_id].within(subtract(spans, ((part.recipe.start, part.recipe.end) for part in own)))
        in_time = given[unit_id].over(again.over(rest)).within(spans)
        if values.differences(in_time, in_force[unit_id], spans):
            found[unit_id] = in_time
    return found
