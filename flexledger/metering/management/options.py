"""What `import_readings` and `check_readings` share."""

from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.errors import InvalidInput, Problem, Refusal
from flexledger.core.power import RESOLUTIONS, Quantity
from flexledger.core.text import count, parse_ref
from flexledger.eventlog.commands import Command, argument
from flexledger.metering.files import Conventions, parse_meter_point, read_file
from flexledger.metering.options import parse_zone
from flexledger.metering.submission import Submission


class ReadingsCommand(Command):
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a meter file, as CSV or xlsx")
        parser.add_argument("--skip-bad-rows", action="store_true", help="list bad rows, and go on without them")
        said = parser.add_argument_group("what the file does not say")
        said.add_argument("--unit", type=argument(parse_ref), metavar="REF", help="the unit that the readings are for")
        said.add_argument("--mpan", type=argument(parse_meter_point), help="or the one asset's MPAN or MPRN")
        said.add_argument("--quantity", type=str.lower, choices=[q.value for q in Quantity], help="the unit of measure")
        said.add_argument("--positive", choices=["import", "export"], help="which direction is positive")
        said.add_argument("--stamp", choices=["start", "end"], help="which end of a reading its time marks")
        said.add_argument("--timezone", type=argument(parse_zone), metavar="ZONE", help="for times that have no offset")
        said.add_argument("--minutes", type=int, choices=RESOLUTIONS, help="how long a reading lasts")
        said.add_argument("--dates", choices=["day-first", "month-first"], help="how to read 01/02/2026")
        said.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
        said.add_argument("--column", metavar="HEADING", help="the column that holds the readings")

    def read_files(
        self, options: dict[str, Any], check: Callable[[Submission], Submission] = lambda submission: submission
    ) -> list[Submission]:
        """Every file's good readings. If any file is refused, all are, with every problem named."""
        given = Conventions(**{field.name: options[field.name] for field in fields(Conventions)})
        given = replace(given, quantity=given.quantity and Quantity(given.quantity))
        submissions, refusals, bad_rows = [], [], 0
        for path in options["files"]:
            try:
                found = check(read_file(path, given, now=timezone.now(), progress=self.progress(f"Reading {path}")))
            except Refusal as refusal:
                refusals.append(refusal)
                continue
            for note in found.notes:
                self.warn(f"{path}: {note}")
            if (bad := found.refusal()) and not options["skip_bad_rows"]:
                refusals.append(bad)
                bad_rows += found.bad_rows
            elif bad:
                self.warn(f"{bad}\n{path}: skipped {count(found.bad_rows, 'bad row')}")
            submissions.append(replace(found, problems=(), unlisted=0, notes=()))
        if bad_rows:
            advice = f"Found {count(bad_rows, 'bad row')}. Mend them, or give --skip-bad-rows to go on without them."
            refusals.append(InvalidInput([Problem("", advice)]))
        if refusals:
            raise InvalidInput("\n".join(map(str, refusals)))
        return submissions
