from argparse import ArgumentParser
from typing import Any

from flexledger.core import typed
from flexledger.core.errors import InvalidInput, Unclear
from flexledger.core.tables import sheets
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_date_order_argument
from flexledger.settlement.invoices.export import export


class Command(Base):
    help = "Print the invoices and credit notes of some days as CSV for the finance system, with control totals."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("first", metavar="FIRST", help="such as 2026-02-01")
        parser.add_argument("last", metavar="LAST", help="included")
        add_date_order_argument(parser)
        parser.add_argument("--lines", action="store_true", help="a row for each line, not each document")
        parser.add_argument("--rates", action="store_true", help="a row for each rate of VAT on each document")

    def handle(self, **options: Any) -> None:
        texts = options["first"], options["last"]
        try:
            order = options["dates"] or typed.date_order(texts)
            first, last = (typed.typed_date(text, order=order) for text in texts)
        except Unclear as unclear:
            raise Unclear(f"the period {unclear}") from None
        except ValueError as error:
            raise InvalidInput(str(error)) from None
        found = export(first, last, lines=options["lines"], rates=options["rates"])
        for part in sheets.write_csv(found.header, found.rows):
            self.stdout.write(part.decode(), ending="")
        self.warn(found.control_totals)
