from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.tables import sheets
from flexledger.core.values import CalendarMonth
from flexledger.dispatch import export
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument


class Command(Base):
    help = "Print the dispatches of some months as CSV."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("months", nargs="+", type=argument(CalendarMonth), metavar="MONTH", help="such as 2026-01")

    def handle(self, **options: Any) -> None:
        for part in sheets.write_csv(
            export.HEADER, export.dispatches(sorted(set(options["months"])), now=timezone.now())
        ):
            self.stdout.write(part.decode(), ending="")
