from argparse import ArgumentParser
from typing import Any

from flexledger.core.tables.sheets import write_csv
from flexledger.eventlog.commands import Command as Base
from flexledger.trades.formats import results
from flexledger.trades.queries.opportunities import awarded


class Command(Base):
    help = "Print the results of awarded trades as CSV."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("refs", nargs="*", metavar="REF", help="default: every awarded trade")

    def handle(self, **options: Any) -> None:
        for part in write_csv(results.HEADER, results.rows(awarded(options["refs"]).iterator())):
            self.stdout.write(part.decode(), ending="")
