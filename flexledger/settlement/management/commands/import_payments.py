from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.money import format_pence
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import column_report
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_date_order_argument, add_sheet_arguments
from flexledger.settlement.finance.payment_files import read_payments
from flexledger.settlement.operations.payment_imports import import_payments

_HEADER = ("place", "date", "amount", "reference", "outcome", "note")


class Command(Base):
    help = "Record the payments in a bank statement or a finance system's list, and print what became of each line."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_sheet_arguments(parser)
        add_date_order_argument(parser)
        parser.add_argument("--positive", choices=["out", "in"], help="which way a positive amount went, if unclear")
        parser.add_argument("--dry-run", action="store_true", help="store nothing")

    def handle(self, **options: Any) -> None:
        with sheets.open_sheet(options["file"]) as file:
            read = read_payments(file, decimal=options["decimal"], order=options["dates"])
            found = import_payments(
                file=read, positive=options["positive"], dry_run=options["dry_run"], by=self.by, now=timezone.now()
            )
        rows = (
            [x.line.place, x.line.day, format_pence(x.line.amount_pence), x.line.text, x.outcome, x.note]
            for x in found.matches
        )
        for part in sheets.write_csv(_HEADER, rows):
            self.stdout.write(part.decode(), ending="")
        self.warn(f"{column_report(read.uses)}\n{found.summary}")
