"""Import and export that are given apart, netted by time."""

from dataclasses import replace

import numpy as np

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.series import GAP, Ints
from flexledger.core.text import count
from flexledger.metering.files.times.clocks import ReadingTimes
from flexledger.metering.submission import Mask, Submission, UnitReadings

_CHANNELS = ("import", "export")


class Channels:
    """Each channel is a stream that is checked as if it were a meter of its own. Import's `watts` are negative."""

    def __init__(self, refs: list[str], meters: np.ndarray, is_export: Mask, watts: Ints, placed: ReadingTimes) -> None:
        self.refs, self.is_export, self.placed, self.streams = refs, is_export, placed, meters * 2 + is_export
        self.names = [f"{ref} ({channel})" for ref in refs for channel in _CHANNELS]
        placed.screen.reject(
            (watts != GAP) & np.where(is_export, watts < 0, watts > 0),
            lambda cell: f"is negative, but {_CHANNELS[int(is_export[cell])]} must be given as positive to be netted",
        )

    def netted(self, apart: Submission, is_blank: Mask) -> Submission:
        names, streams, placed, screen = self.names, self.streams, self.placed, self.placed.screen
        good = {readings.ref: readings for readings in apart.units}
        # A site that has no export meter may still have a column for one.
        is_unmetered = self.is_export & (np.bincount(streams[~is_blank], minlength=len(names)) == 0)[streams]
        cells = np.flatnonzero(placed.is_known & ~is_unmetered)
        cells = cells[np.argsort(streams[cells], kind="stable")]
        edges = np.searchsorted(streams[cells], np.arange(len(names) + 1)).tolist()
        has_lost_rows = np.bincount(streams[screen.is_bad & ~placed.is_known], minlength=len(names)) > 0
        units, gaps, alone, halves = [], 0, 0, 0
        for code, ref in sorted(enumerate(self.refs), key=lambda pair: pair[1]):
            pair = slice(2 * code, 2 * code + 2)
            listed = [np.unique(placed.starts[cells[edges[at] : edges[at + 1]]]) for at in (2 * code, 2 * code + 1)]
            own = cells[edges[2 * code] : edges[2 * code + 2]]
            parts = [good.get(name) for name in names[pair]]
            net, own_alone, own_halves = _net(ref, parts, listed, has_lost_rows[pair].tolist())
            units += [net] if net else []
            accounted = np.union1d(placed.starts[own[screen.is_bad[own]]], net.starts if net else [])
            gaps += len(np.union1d(*listed)) - len(accounted)
            alone, halves = alone + own_alone, halves + own_halves
        notes = {
            f"{count(halves, 'time')} had only one of import and export, and so no reading": halves,
            f"{count(alone, 'reading')} came before or after all the rows of the other channel, and stood alone": alone,
        }
        return replace(apart, units=units, gaps=gaps, notes=[*apart.notes, *(note for note in notes if notes[note])])


def _net(
    ref: str, parts: list[UnitReadings | None], listed: list[Ints], has_lost_rows: list[bool]
) -> tuple[UnitReadings | None, int, int]:
    """One meter's readings; how many of them are of one channel alone; and how many values lack their other half.

    A hole in a channel is never taken for zero, or leaving out a row could pay. But an export channel starts when
    generation is fitted, and some files give each time once, under whichever way the power flowed.
    """
    found = [part for part in parts if part]
    if not found:
        return None, 0, 0
    if found[0].minutes != found[-1].minutes:
        cause = f"the export of {quote(ref)} lasts {found[-1].minutes} min, but its import lasts {found[0].minutes}"
        raise InvalidInput([Problem(found[-1].place, cause)])
    is_paired = len(np.intersect1d(listed[0], listed[1], assume_unique=True)) > 0
    both = np.intersect1d(found[0].starts, found[1].starts, assume_unique=True) if len(found) == 2 else np.empty(0)
    starts, watts, alone, halves = [], [], 0, 0
    for channel, part in enumerate(parts):
        if not part:
            continue
        other, is_matched = listed[1 - channel], np.isin(part.starts, both)
        is_kept = np.ones(len(part.starts), dtype=np.bool_)
        if has_lost_rows[1 - channel]:
            is_kept = is_matched
        elif is_paired:
            # No export says nothing of how much was imported.
            says_nothing = (part.watts == 0) & (_CHANNELS[channel] == "export")
            is_kept = is_matched | (((part.starts < other[0]) | (part.starts > other[-1])) & ~says_nothing)
            alone += int((is_kept & ~is_matched).sum())
        halves += int((~is_kept).sum())
        starts.append(part.starts[is_kept])
        watts.append(part.watts[is_kept])
    instants, at = np.unique(np.concatenate(starts), return_inverse=True)
    net = np.zeros(len(instants), dtype=np.int64)
    np.add.at(net, at, np.concatenate(watts))
    return replace(found[0], ref=ref, starts=instants, watts=net) if len(net) else None, alone, halves
