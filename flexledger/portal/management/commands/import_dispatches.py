from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.tables.column_uses import not_stored
from flexledger.core.tables.sheets import open_sheet
from flexledger.core.text import one_of
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_date_order_argument, add_sheet_arguments, argument
from flexledger.portal.book.dispatch_file import read_dispatches
from flexledger.portal.book.dispatches import import_dispatches
from flexledger.registry.values import Resolution
from flexledger.rules.baselines.methods import METHODS


class Command(Base):
    help = "Load past dispatches in UK Power Networks' layout, all or nothing. Loading them again changes nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_sheet_arguments(parser)
        add_date_order_argument(parser)
        method, minutes = argument(one_of(METHODS, "method")), argument(Resolution)
        parser.add_argument("--baseline", required=True, type=method, metavar="METHOD", help="for new units")
        parser.add_argument("--minutes", required=True, type=minutes, metavar="1|30", help="of new units' readings")

    def handle(self, **options: Any) -> None:
        path, now = options["file"], timezone.now()
        with open_sheet(path) as file:
            rows, uses = read_dispatches(file, decimal=options["decimal"], dates=options["dates"], now=now)
            imported = import_dispatches(
                rows=rows, baseline=options["baseline"], minutes=options["minutes"], by=self.by, now=now
            )
        for caution in (*not_stored(uses), *imported.cautions):
            self.warn(f"{path}, {caution}")
        self.stdout.write(f"{path}: stored {imported.summary}")
