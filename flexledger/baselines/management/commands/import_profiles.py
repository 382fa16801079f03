from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.baselines.operations.profiles import load_profiles
from flexledger.baselines.sheets import LAYOUTS, read_profiles
from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.inputs import parser_of
from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.sheets import open_sheet
from flexledger.core.text import count
from flexledger.core.values import Reason
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_date_order_argument, add_sheet_arguments


class Command(Base):
    help = "Load dated planning profiles or fixed references from CSV or xlsx."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("method", choices=list(LAYOUTS))
        add_sheet_arguments(parser)
        add_date_order_argument(parser)
        parser.add_argument("--reason", required=True, help="where the figures come from; kept in the log")

    def handle(self, **options: Any) -> None:
        try:
            reason = parser_of(Reason)(options["reason"])
        except ValueError as error:
            raise InvalidInput([Problem("--reason", str(error))]) from None
        with open_sheet(options["file"]) as file:
            drafts, uses = read_profiles(
                file, method=options["method"], decimal=options["decimal"], dates=options["dates"]
            )
            loaded = load_profiles(
                drafts=drafts,
                reason=reason,
                confirmed=ALL_CONFIRMED,
                by=self.by,
                now=timezone.now(),
            )
        self.warn(column_report(uses))
        self.stdout.write(f"Loaded {count(loaded, 'profile')}.")
