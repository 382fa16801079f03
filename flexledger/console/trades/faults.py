"""Stored trades and awards that need putting right: on their own pages, and on the home page."""

from collections.abc import Mapping, Sequence

from django.db.models import prefetch_related_objects

from flexledger.console.base.columns import MOST_CHILDREN, children
from flexledger.console.base.parts import Section, joined, link
from flexledger.console.base.remedies import (
    Alerts,
    Remedy,
    alerts_in,
    form_for,
)
from flexledger.core.calendar import Span
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_kw
from flexledger.settlement.models import Amendment
from flexledger.trades.formats.results import price_or_blank
from flexledger.trades.models import Award, Opportunity, Stage
from flexledger.trades.queries.entries import records_of
from flexledger.trades.queries.missed_awards import missed_in, unresolved_trades
from flexledger.trades.queries.overlaps import StoredOverlap, stored_overlaps
from flexledger.trades.queries.uncallable import uncallable
from flexledger.trades.terms import ProposalTerms
from flexledger.web.times import minute_text

_MISSED = "Accepted by hand, but not awarded"
_MISSED_ADVICE = (
    "The provider was told that it lost, although its response was counted in the price and against the target. "
    "The other awards stand. If you still need the capacity, agree it with the provider and load it as an award in a "
    "book, or set a new opportunity. Pay anything owed for the past as an adjustment. Then resolve the missed awards "
    "on the trade's page."
)
_OVERLAP_ADVICE = (
    "Each award is paid for this time. If they are tranches of the unit's capacity, mark them as stacked. Otherwise "
    "end one of them with an amendment, or take back what was paid twice with an adjustment and record that."
)
_NO_RUN_ADVICE = (
    "Its run limits allow no run in this time, yet it is paid availability. End the award with an amendment, or take "
    "the money back with an adjustment. Then resolve its run limits, to record that or that it is owed."
)


def missed_awards_of(opportunity: Opportunity, proposal: ProposalTerms) -> Section | None:
    if opportunity.stage not in (Stage.CLOSED, Stage.AWARDED) or not (missed := missed_in(opportunity, proposal)):
        return None
    names = records_of([each.entry for each in missed])
    rows = [
        [
            link(names[each.entry.key]),
            "Yes" if each.is_certain else "Perhaps: it won other periods",
            ", ".join(each.periods),
            format_kw(each.entry.offered_w),
            *map(price_or_blank, (each.entry.availability_price_e4, each.entry.utilisation_price_e4)),
        ]
        for each in missed
    ]
    if opportunity.stage == Stage.CLOSED:
        note = "This proposal cannot be confirmed. Clear again, and then change the selection."
    else:
        note = f"Resolved: {opportunity.resolution}" if opportunity.resolution else _MISSED_ADVICE
    header = ["Response", "Missed", "In one or more of", "kW", "Due £/MW/h", "Due £/MWh"]
    return Section(_MISSED, header, rows, left=3, note=note)


def missed_awards() -> Alerts | None:
    if not (found := unresolved_trades()):
        return None
    names = records_of([each.entry for _, missed in found for each in missed])
    rows = [
        [link(trade), joined([link(names[each.entry.key]) for each in missed]), [form_for(trade, "resolve")]]
        for trade, missed in found
    ]
    return alerts_in(children(_MISSED, ["Trade", "Responses"], rows, list, note=_MISSED_ADVICE))


def _amendments(award: Award) -> list[Remedy]:
    return [
        form_for(Amendment, "end_award", f"End {award.ref}", award=award.ref),
        form_for(Amendment, "adjust", award=award.ref, provider=award.provider.ref),
    ]


def _overlap_row(overlap: StoredOverlap) -> Sequence[object]:
    return [
        link(overlap.award),
        link(overlap.other),
        link(overlap.unit),
        *map(minute_text, (overlap.spans[0][0], overlap.spans[-1][1])),
        format_ratio((sum(end - start for start, end in overlap.spans), 60), places=1),
        [form_for(overlap.award, "resolve", other_id=overlap.other.id), *_amendments(overlap.award)],
    ]


def overlaps_table(found: Sequence[StoredOverlap]) -> Alerts | None:
    prefetch_related_objects([each.award for each in found[:MOST_CHILDREN]], "provider")
    header = ["Award", "Overlaps", "On unit", "First from", "Last until", "Hours"]
    return alerts_in(children("Awards that overlap on a unit", header, found, _overlap_row, note=_OVERLAP_ADVICE))


def overlaps(award: Award | None = None) -> Alerts | None:
    return overlaps_table(stored_overlaps(award))


def never_called_table(found: Mapping[Award, Sequence[Span]]) -> Alerts | None:
    def row(award: Award) -> list[object]:
        times = map(minute_text, (found[award][0].start, found[award][-1].end))
        return [link(award), *times, [form_for(award, "resolve_limits"), *_amendments(award)]]

    prefetch_related_objects((awards := list(found))[:MOST_CHILDREN], "provider")
    title, header = "Awards that could never be called", ["Award", "First from", "Last until"]
    return alerts_in(children(title, header, awards, row, note=_NO_RUN_ADVICE))


def never_called(award: Award | None = None) -> Alerts | None:
    return never_called_table(uncallable(award))
