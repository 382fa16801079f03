from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.sheets import open_sheet
from flexledger.eventlog import jobs
from flexledger.eventlog.commands import Command as Base
from flexledger.registry.formats.zones import read_postcodes
from flexledger.registry.operations.zones import load_postcodes


class Command(Base):
    help = "Load the zones of postcodes from CSV or xlsx, and give assets the zones that they lack."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")

    def handle(self, **options: Any) -> None:
        with open_sheet(options["file"]) as file:
            drafts, uses = read_postcodes(file)
            loaded = load_postcodes(drafts=drafts, confirmed=ALL_CONFIRMED, by=self.by, now=timezone.now())
        jobs.wait_for(loaded.run)
        self.warn(column_report(uses))
        self.stdout.write(str(loaded))
