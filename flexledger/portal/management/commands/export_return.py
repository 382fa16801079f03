from argparse import ArgumentParser
from datetime import date
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.calendar import london_date, parse_date
from flexledger.core.errors import InvalidInput
from flexledger.core.tables import sheets
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.returns import RETURNS
from flexledger.returns.base import Dates


class Command(Base):
    help = "Print a return as CSV, or save it as a workbook."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", choices=list(RETURNS))
        usual = "default: the regulatory year so far or, for risk-of-conflict, next week"
        parser.add_argument("first", nargs="?", type=argument(parse_date), metavar="FIRST", help=usual)
        parser.add_argument("last", nargs="?", type=argument(parse_date), metavar="LAST", help="which is included")
        parser.add_argument("--xlsx", type=Path, metavar="FILE", help="save a workbook there")

    def handle(self, *, name: str, first: date | None, last: date | None, xlsx: Path | None, **options: Any) -> None:
        table, now = RETURNS[name], timezone.now()
        if first and not last:
            raise InvalidInput("give the last day as well as the first")
        dates = Dates(first=first, last=last) if first and last else table.usual_dates(london_date(now))
        rows = table.rows(dates, now=now)
        if xlsx is None:
            for part in sheets.write_csv(table.header, rows):
                self.stdout.write(part.decode(), ending="")
            return
        content = sheets.write_xlsx(table.header, rows)
        try:
            xlsx.write_bytes(content)
        except OSError as error:
            raise InvalidInput(f"{xlsx} cannot be written: {error.strerror}") from None
