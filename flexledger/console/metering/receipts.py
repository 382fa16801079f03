"""What became of a meter file, as the sections of a page."""

from collections.abc import Iterator, Sequence

from flexledger.console.base.parts import Section, list_link
from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_kw
from flexledger.core.text import count
from flexledger.metering.models import Hold
from flexledger.metering.outcomes import Receipt, SampleReading, Sums
from flexledger.web.meter_questions import in_plain_words, note_text
from flexledger.web.times import minute_text


def listed(title: str, problems: Sequence[Problem], *, note: str = "") -> Section:
    rows = [[each.place, in_plain_words(each.cause)[0]] for each in problems]
    return Section(title, ["Where", "What"], rows, left=2, note=note)


def first_readings(readings: Sequence[SampleReading]) -> Section:
    rows = [
        [
            each.meter,
            minute_text(each.start),
            minute_text(each.start + each.minutes),
            "Export" if each.watts > 0 else "Import" if each.watts else "",
            format_ratio((abs(each.watts) * each.minutes, 60_000), places=3),
            format_kw(abs(each.watts)),
        ]
        for each in readings
    ]
    header = ["Meter", "From", "To", "Direction", "Energy, kWh", "Mean power, kW"]
    return Section("The first readings, as they were understood", header, rows, left=4)


def _sums(sums: Sums) -> Iterator[Section]:
    header = ["Periods summed", "Waiting for a member", "Unit's own reading stands", "Readings outside any unit"]
    figures = (sums.summed, sums.waiting, sums.overruled, sums.outside_units)
    yield Section("Sums into units", header, [[f"{figure:,}" for figure in figures]], left=0)
    if sums.waiting_for:
        rows = [
            [each.asset, each.unit or "Its other meter points", london_text(each.first_start), f"{each.periods:,}"]
            for each in sums.waiting_for
        ]
        note = f"{count(sums.unlisted, 'more asset')} not shown." if sums.unlisted else ""
        yield Section("Waiting for", ["Asset", "Needed by", "From", "Periods"], rows, left=3, note=note)


def _superseded(receipt: Receipt) -> str:
    kept_out = f"{count(receipt.superseded, 'reading')} in this file did not replace what was sent later."
    return kept_out if receipt.superseded else ""


def sections_of(receipt: Receipt, *, dry_run: bool) -> Iterator[Section]:
    if receipt.warnings:
        yield listed("Warnings", receipt.warnings)
    figures = (receipt.stored, receipt.corrected, receipt.repeated, receipt.superseded, receipt.gaps, receipt.skipped)
    header = ["New", "Corrected", "Repeated", "Superseded", "Gaps", "Skipped"]
    note = "This was a check: nothing was stored." if dry_run else _superseded(receipt)
    yield Section("Readings", header, [[f"{figure:,}" for figure in figures]], left=0, note=note)
    if receipt.held and not dry_run:
        held = f"{count(receipt.held, 'impossible value')}, which must be confirmed to count"
        yield Section("Held", rows=[[list_link(Hold, held, state__exact=Hold.State.WAITING)]])
    elif receipt.held:
        yield Section("Held", note=f"{count(receipt.held, 'impossible value')} would be held.")
    if receipt.sums:
        yield from _sums(receipt.sums)
    if receipt.problems:
        yield listed("Skipped rows", receipt.problems)
    if receipt.notes:
        yield Section("How it was read", rows=[[note_text(note)] for note in receipt.notes])
