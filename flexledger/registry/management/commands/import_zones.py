from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.sheets import open_sheet
from flexledger.core.text import count
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_sheet_arguments
from flexledger.registry.formats.zones import read_zones
from flexledger.registry.operations.zones import set_zones


class Command(Base):
    help = "Define or change zones from CSV or xlsx."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_sheet_arguments(parser)

    def handle(self, **options: Any) -> None:
        with open_sheet(options["file"]) as file:
            drafts, uses = read_zones(file, decimal=options["decimal"])
            changed = set_zones(drafts=drafts, confirmed=ALL_CONFIRMED, by=self.by, now=timezone.now())
        self.warn(column_report(uses))
        self.stdout.write(f"Defined or changed {count(changed, 'zone')}.")
