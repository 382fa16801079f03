import json
from argparse import ArgumentParser
from typing import Any

from flexledger.core.text import table
from flexledger.core.values import CalendarMonth
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.reports import what_if, what_if_tables
from flexledger.rules import schemes


class Command(Base):
    help = "Show what a closed month would have cost under another scheme or parameters. It changes nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("month", type=argument(CalendarMonth), help="such as 2026-01")
        parser.add_argument("--scheme", type=argument(schemes.named), help="default: each award's own")
        parser.add_argument(
            "--parameter", action="append", default=[], metavar="NAME=VALUE", help="may be given more than once"
        )
        parser.add_argument("--json", action="store_true", help="one object, by provider ref and award ref")

    def handle(self, **options: Any) -> None:
        changes = what_if.read_changes(options["parameter"], options["scheme"])
        found = what_if.compare(month=options["month"], scheme=options["scheme"], changes=changes)
        if options["json"]:
            self.stdout.write(json.dumps(what_if_tables.as_document(found)))
            return
        self.stdout.write(table(*what_if_tables.by_award(found), left=4) + "\n\n")
        self.stdout.write(table(*what_if_tables.by_provider(found), left=2) + "\n\n")
        self.stdout.write(what_if_tables.NOTE)
