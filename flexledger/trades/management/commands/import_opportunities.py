from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.sheets import open_sheet
from flexledger.eventlog.actors import Actor
from flexledger.interfaces.commands import Command as Base
from flexledger.interfaces.commands import add_sheet_arguments
from flexledger.trades.formats.opportunities import read_file
from flexledger.trades.operations.opportunities import set_opportunities


class Command(Base):
    help = "Set trade opportunities from JSON, CSV or xlsx."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_sheet_arguments(parser)

    def handle(self, **options: Any) -> None:
        with open_sheet(options["file"]) as file:
            drafts = read_file(file, decimal=options["decimal"])
            changed = set_opportunities(drafts=drafts, by=Actor.command("import_opportunities"), now=timezone.now())
        self.stdout.write(f"Of {len(drafts):,} opportunities, {changed:,} were new or changed.")
