"""What was read from a meter file, and what became of it, as the blocks of a page."""

from collections.abc import Iterator, Sequence
from functools import partial

from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem
from flexledger.core.series import GAP
from flexledger.core.text import count
from flexledger.metering.models import Upload
from flexledger.metering.outcomes import Receipt, Sample, Sums
from flexledger.metering.previews import MeterPreview
from flexledger.reports.chart import METERED, power_chart
from flexledger.web import meter_questions
from flexledger.web.times import minute_text, readable
from flexledger.website.base.blocks import Block, Details, Facts, Figure, Figures, Notice, Table, Text, link
from flexledger.website.base.files import columns_table
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import fitted_chart, flow, kwh
from flexledger.website.today.words import length

MOST_PROBLEMS = 50


def _in_words(problem: Problem, upload: Upload) -> tuple[str, str]:
    place = problem.place.removeprefix(upload.name).removeprefix(", ")
    return place, meter_questions.in_plain_words(problem.cause)[0]


def problems_table(problems: Sequence[tuple[str, str]], *, unlisted: int, title: str) -> Table:
    more = unlisted + len(problems[MOST_PROBLEMS:])
    rows = [[readable(place) or "The file", readable(cause)] for place, cause in problems[:MOST_PROBLEMS]]
    return Table(["Where", "What"], rows, left=2, title=title, note=f"There are {more:,} more." if more else "")


def _meter(meter: MeterPreview) -> Iterator[Block]:
    watts, span = meter.as_run().watts, f"{minute_text(meter.start)} to {minute_text(meter.end)}"
    yield fitted_chart(
        partial(power_chart, meter.start, [("Read", METERED, watts)], watts == GAP, step=meter.step),
        f"The power that was read for {meter.meter}, from {span}.",
        title=f"What was read for {meter.meter}",
        note=f"Each step is the mean of {length(meter.step)}." if meter.step > meter.minutes else "",
    )
    gaps = [f"{minute_text(start)} to {minute_text(end)}" for start, end in meter.gaps]
    listed = sum(end - start for start, end in meter.gaps) // meter.minutes
    missing = [count(meter.missing, "reading"), *gaps, *(["and others"] if listed < meter.missing else [])]
    yield Facts(
        [
            ("Readings", f"{meter.readings:,}, each of {length(meter.minutes)}"),
            ("From first to last", span),
            ("Taken from the grid", kwh(meter.import_watt_minutes)),
            ("Sent to the grid", kwh(meter.export_watt_minutes)),
            ("Missing in between", "\n".join(missing) if meter.missing else "None"),
        ]
    )


def preview(sample: Sample) -> Iterator[Block]:
    for meter in sample.preview.first:
        yield from _meter(meter)
    if more := sample.preview.meters - len(sample.preview.first):
        yield Text(f"The file also has {count(more, 'other meter')}, which were read in the same way.")
    rows = [
        [r.meter, minute_text(r.start), minute_text(r.start + r.minutes), flow(r.watts), kwh(abs(r.watts) * r.minutes)]
        for r in sample.readings
    ]
    yield Table(
        ["Meter", "From", "To", "Mean power", "Energy"],
        rows,
        left=3,
        title="The first readings",
        note="Compare them with your file. A wrong time or direction changes what you are paid.",
        empty="The file has no readings.",
    )


def figures(receipt: Receipt, *, is_stored: bool) -> Figures:
    will = "" if is_stored else "will be "
    counted = (
        Figure("New readings", receipt.stored),
        Figure("Corrections", receipt.corrected, f"Earlier values {will or 'were '}replaced", "warning"),
        Figure("Already stored", receipt.repeated),
        Figure("Kept out", receipt.superseded, "Other values came since", "warning"),
        Figure("Blank", receipt.gaps, "Counted as gaps", "warning"),
        Figure("Held", receipt.held, "The operator must look", "bad"),
        Figure("Rows left out", receipt.skipped, "They could not be read", "bad"),
    )
    return Figures([each._replace(value=f"{each.value:,}") for each in counted if each.value or each is counted[0]])


def warnings(upload: Upload, receipt: Receipt) -> Iterator[Block]:
    if receipt.warnings:
        each = [readable(": ".join(filter(None, _in_words(problem, upload)))) for problem in receipt.warnings]
        yield Notice(bullets=each[:MOST_PROBLEMS], title="Warnings", tone="warning")
    if receipt.held and not upload.dry_run:
        yield Text(link("See your held readings", url_of("held-readings")))


def _sums(sums: Sums) -> Iterator[Block]:
    said = (
        (sums.summed, f"{count(sums.summed, 'period')} had a reading from every asset, and added up to a unit's."),
        (sums.waiting, f"{count(sums.waiting, 'period')} lacked a reading from another asset of the same unit."),
        (sums.overruled, f"In {count(sums.overruled, 'period')}, the unit's own reading stands in place of the sum."),
        (sums.outside_units, f"{count(sums.outside_units, 'reading')} came from an asset that was in no unit then."),
    )
    yield Text(bullets=[text for number, text in said if number], title="From assets to units")
    if sums.waiting_for:
        rows = [
            [each.asset, each.unit or "Its other meter points", london_text(each.first_start), f"{each.periods:,}"]
            for each in sums.waiting_for
        ]
        note = f"There are {sums.unlisted:,} more." if sums.unlisted else ""
        yield Table(["Asset with no reading", "Needed by", "From", "Periods"], rows, left=3, note=note)


def how_it_was_read(upload: Upload, receipt: Receipt) -> Iterator[Block]:
    if receipt.problems:
        skipped = [_in_words(problem, upload) for problem in receipt.problems]
        yield problems_table(skipped, unlisted=max(0, receipt.skipped - len(skipped)), title="Rows left out")
    if receipt.sums:
        yield from _sums(receipt.sums)
    if receipt.columns:
        yield columns_table(receipt.columns)
    if receipt.notes:
        yield Text(bullets=[readable(meter_questions.note_text(n)) for n in receipt.notes], title="How it was read")
    if upload.options:
        yield Details(title="Your answers", within=[Facts(meter_questions.answers_in_words(upload.options))])
