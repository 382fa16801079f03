"""What `import_readings` and `check_readings` share."""

from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.errors import InvalidInput, Problem, Refusal
from flexledger.core.tables.column_uses import column_lines
from flexledger.core.text import count
from flexledger.eventlog.commands import Command, argument
from flexledger.metering.files import Conventions, Ratings, read_file
from flexledger.metering.options import OPTIONS
from flexledger.metering.submission import Submission

_NAMES = [field.name for field in fields(Conventions)]
_METAVARS = {"unit": "REF", "timezone": "ZONE", "column": "HEADING", "columns": "HEADING=ROLE,...", "actual": "FLAGS"}


class ReadingsCommand(Command):
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a meter file, as CSV or xlsx")
        parser.add_argument("--skip-bad-rows", action="store_true", help="list bad rows, and go on without them")
        said = parser.add_argument_group("what the file does not say")
        for name in _NAMES:
            option = OPTIONS[name]
            metavar = "|".join(option.choices) or _METAVARS.get(name)
            said.add_argument(f"--{name}", type=argument(option.parse), metavar=metavar, help=option.help)

    def read_files(
        self,
        options: dict[str, Any],
        check: Callable[[Submission], Submission] = lambda submission: submission,
        ratings: Ratings = lambda kind, refs: {},
    ) -> list[Submission]:
        """Every file's good readings. If any file is refused, all are, with every problem named."""
        given = Conventions(**{name: options[name] for name in _NAMES})
        submissions, refusals, bad_rows = [], [], 0
        for path in options["files"]:
            try:
                progress = self.progress(f"Reading {path}")
                found = check(read_file(path, given, now=timezone.now(), progress=progress, ratings=ratings))
            except Refusal as refusal:
                refusals.append(refusal)
                continue
            for note in (*column_lines(found.columns), *found.notes):
                self.warn(f"{path}: {note}")
            for warning in found.warnings:
                self.warn(f"Warning: {path}: {warning}")
            if (bad := found.refusal()) and not options["skip_bad_rows"]:
                refusals.append(bad)
                bad_rows += found.bad_rows
            elif bad:
                self.warn(f"{bad}\n{path}: skipped {count(found.bad_rows, 'bad row')}")
            submissions.append(replace(found, problems=(), unlisted=0, notes=(), warnings=(), columns=(), guesses=()))
        if bad_rows:
            advice = f"Found {count(bad_rows, 'bad row')}. Mend them, or give --skip-bad-rows to go on without them."
            refusals.append(InvalidInput([Problem("", advice)]))
        if refusals:
            raise InvalidInput("\n".join(map(str, refusals)))
        return submissions
