"""From a file to checked readings, by the four steps that the package lists."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flexledger.core.errors import Refusal, Unclear
from flexledger.core.files import MIB, open_input
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.columns import HEADER_WITHIN_LINES, Progress, too_many_rows
from flexledger.core.tables.delimited import open_table
from flexledger.core.tables.workbooks import is_workbook
from flexledger.metering.files.columns.header import Header, is_header, rate_header
from flexledger.metering.files.columns.layout import Layout, find_layout
from flexledger.metering.files.columns.others import refuse_mixed_rows
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.files.rows.flags import read_flags
from flexledger.metering.files.rows.measures import Measures, read_measures
from flexledger.metering.files.rows.owners import read_owners
from flexledger.metering.files.times.day_rows import DayRows
from flexledger.metering.files.times.periods import PeriodRows
from flexledger.metering.files.times.stamped import StampedRows, seems_to_have_offsets
from flexledger.metering.files.watts.conversion import Conversion
from flexledger.metering.files.watts.totals import Ratings
from flexledger.metering.submission import Submission

MAX_BYTES = 1_024 * MIB
MAX_UNZIPPED_BYTES = 512 * MIB
MAX_ROWS = 20_000_000
MAX_VALUES = 25_000_000
"""Half a million rows of one day each."""
MAX_OTHER_CELLS = 160_000_000


def read_file(
    path: Path,
    given: Conventions,
    *,
    now: datetime,
    progress: Progress = lambda done, total: None,
    name: str | None = None,
    ratings: Ratings = lambda kind, refs: {},
) -> Submission:
    """Bad rows are listed in the result. A file that cannot be read at all, or only by guessing, is refused.

    Messages call the file `name`, or else by its path. `ratings` help to tell a running total from a rising load.
    """
    source = name or "".join(filter(str.isprintable, str(path)))
    header = None
    try:
        with open_input(path, max_bytes=MAX_BYTES) as file:
            digest, lines = _survey(file)
            with open_table(
                file, rate_header=rate_header, fits=is_header, max_unzipped_bytes=MAX_UNZIPPED_BYTES, keep_errors=True
            ) as table:
                header = Header(table)
                layout = find_layout(header, given)
                body = Body(table, layout, max_rows=_most_rows(layout, lines), progress=progress)
        del table
        conversion = _understand(body)
        del body  # Its texts are the largest thing held, and sorting needs the room.
        found = conversion.readings(ratings, now)
    except Refusal as refusal:
        refusal.columns = header.guesses() if header else ()
        raise refusal.within(source) from None
    origin, columns = digest + given.fingerprint(), _column_uses(layout, conversion.measures)
    return replace(found, source=source, origin=origin, columns=columns, guesses=header.guesses())


def _survey(file: BinaryIO) -> tuple[bytes, int]:
    """The file's hash and, for text, its lines, so that too many are refused before any is parsed."""
    is_text, digest, lines = not is_workbook(file), hashlib.sha256(), 0
    while chunk := file.read(MIB):
        digest.update(chunk)
        lines += is_text and int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    file.seek(0)
    return digest.digest(), lines


def _most_rows(layout: Layout, lines: int) -> int:
    most = min(MAX_ROWS, MAX_VALUES // len(layout.value_columns), MAX_OTHER_CELLS // (len(layout.other_columns) or 1))
    if lines > most + HEADER_WITHIN_LINES:
        raise too_many_rows(most)
    return most


def _understand(body: Body) -> Conversion:
    """Steps 2 and 3. Their questions are gathered, so that one refusal names every option that is needed."""
    said, questions = body.layout.conventions, list[Unclear]()

    @contextmanager
    def asking() -> Iterator[None]:
        try:
            yield
        except Unclear as unclear:
            questions.append(unclear)

    quantity, needs_timezone = None, not seems_to_have_offsets(body.stamps)
    with asking():
        refuse_mixed_rows(body.header, body.columns)
    with asking():
        measures = read_measures(body)
        quantity = measures.only_quantity
    with asking():
        owners = read_owners(body)
    with asking():
        shape = DayRows if body.layout.labels else PeriodRows if body.header.having(Role.PERIOD) else StampedRows
        times = shape(body)
        needs_timezone = not said.timezone and times.needs_timezone
    with asking():
        flags = read_flags(body)
    with asking():
        body.numbers.settle_spelling(said.decimal, quantity)
    if not said.stamp:
        questions.append(Unclear("does not say which end of a reading its times mark; give --stamp start|end"))
    if needs_timezone and not said.timezone:
        questions.append(Unclear("does not say its time zone; give --timezone, such as UTC or Europe/London"))
    if questions:
        questions[0].problems = list(dict.fromkeys(problem for each in questions for problem in each.problems))
        raise questions[0]
    placed = times.place(owners.refs, measures) if isinstance(times, StampedRows) else times.place()
    return Conversion(body, owners, measures, flags, placed)


def _column_uses(layout: Layout, measures: Measures) -> list[ColumnUse]:
    details, zone = dict.fromkeys(layout.value_columns, measures.in_words()), layout.conventions.timezone
    return layout.header.uses(details | ({layout.time_columns[-1]: f", in {zone}"} if zone else {}))
