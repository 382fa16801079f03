from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.auctions.formats.needs import read_needs_document, read_needs_sheet
from flexledger.auctions.operations.needs import set_needs
from flexledger.auctions.queries.markets import market_named
from flexledger.core import typed
from flexledger.core.documents import parse_json
from flexledger.core.errors import InvalidInput
from flexledger.core.files import text_of
from flexledger.core.tables.column_uses import ColumnUse, column_report
from flexledger.core.tables.sheets import open_sheet
from flexledger.core.text import count, parse_ref
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_date_order_argument, add_sheet_arguments, argument


class Command(Base):
    help = "Set a standing market's half-hourly needs from CSV, xlsx, or a file whose name ends in .json."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_sheet_arguments(parser)
        add_date_order_argument(parser)
        parser.add_argument("--market", required=True, type=argument(parse_ref), metavar="REF")
        parser.add_argument("--day", type=argument(typed.typed_date), help="the day of any row that gives no date")
        parser.add_argument("--replace", action="store_true", help="also take away all of that day's other needs")
        parser.add_argument("--dry-run", action="store_true", help="check the file, and store nothing")

    def handle(self, **options: Any) -> None:
        day, dry_run = options["day"], options["dry_run"]
        if options["replace"] and not day:
            raise InvalidInput("--replace needs --day, to say whose needs are replaced")
        market = market_named(options["market"])
        with open_sheet(options["file"]) as file:
            if options["file"].suffix.lower() == ".json":
                needs, uses = read_needs_document(parse_json(text_of(file))), list[ColumnUse]()
            else:
                needs, uses = read_needs_sheet(file, day=day, decimal=options["decimal"], dates=options["dates"])
            replacing = day if options["replace"] else None
            changed = set_needs(
                market=market, needs=needs, replacing=replacing, dry_run=dry_run, by=self.by, now=timezone.now()
            )
        if uses:
            self.warn(column_report(uses))
        outcome = "would change. Nothing was stored" if dry_run else "changed"
        self.stdout.write(f"From {count(len(needs), 'need')}, {count(changed, 'half hour')} {outcome}.")
