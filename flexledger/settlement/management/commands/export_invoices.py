from argparse import ArgumentParser
from typing import Any

from flexledger.core.calendar import parse_date
from flexledger.core.tables import sheets
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.settlement.invoices.export import export


class Command(Base):
    help = "Print the invoices and credit notes of some days as CSV for the finance system, with control totals."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("first", type=argument(parse_date), metavar="FIRST", help="such as 2026-02-01")
        parser.add_argument("last", type=argument(parse_date), metavar="LAST", help="included")
        parser.add_argument("--lines", action="store_true", help="a row for each line, not each document")
        parser.add_argument("--rates", action="store_true", help="a row for each rate of VAT on each document")

    def handle(self, **options: Any) -> None:
        found = export(options["first"], options["last"], lines=options["lines"], rates=options["rates"])
        for part in sheets.write_csv(found.header, found.rows):
            self.stdout.write(part.decode(), ending="")
        self.warn(found.control_totals)
