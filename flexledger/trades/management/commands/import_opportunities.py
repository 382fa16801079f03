from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.sheets import open_sheet
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_date_order_argument, add_sheet_arguments
from flexledger.trades.formats.opportunities import read_file
from flexledger.trades.operations.opportunities import load_opportunities


class Command(Base):
    help = "Set trade opportunities from JSON, CSV or xlsx."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_sheet_arguments(parser)
        add_date_order_argument(parser)
        parser.add_argument(
            "--replace", action="store_true", help="let a ref that is in use go to another zone, product or season"
        )

    def handle(self, **options: Any) -> None:
        with open_sheet(options["file"]) as file:
            drafts, uses = read_file(file, decimal=options["decimal"], dates=options["dates"])
            changed, doubts = load_opportunities(
                drafts=drafts, may_replace=options["replace"], option="--replace", by=self.by, now=timezone.now()
            )
        if doubts:
            self.warn(str(doubts))
        if uses:
            self.warn(column_report(uses))
        self.stdout.write(f"Of {len(drafts):,} opportunities, {changed:,} were new or changed.")
