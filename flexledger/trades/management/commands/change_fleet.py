from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.sheets import open_sheet, read_sheet
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_sheet_arguments
from flexledger.registry import queries
from flexledger.registry.formats.fleet_changes import LAYOUT
from flexledger.trades.operations.fleets import BadChanges, change_fleet


class Command(Base):
    help = "Have a provider's domestic assets join, leave or move, from CSV or xlsx, as its own upload would."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("provider", help="the provider's ref")
        add_sheet_arguments(parser)
        parser.add_argument("--dry-run", action="store_true", help="check every row and store nothing")
        parser.add_argument("--skip-bad-rows", action="store_true", help="list bad rows, and store the rest")

    def handle(self, **options: Any) -> None:
        provider, path = queries.provider(options["provider"]), options["file"]
        with open_sheet(path) as file:
            sheet = read_sheet(file, LAYOUT, decimal=options["decimal"])
            self.warn(column_report(sheet.uses))
            report = change_fleet(
                provider=provider,
                records=sheet.records(),
                problems=sheet.problems,
                dry_run=options["dry_run"],
                skip_bad_rows=options["skip_bad_rows"],
                by=self.by,
                now=timezone.now(),
            )
        if report.problems:
            self.warn(str(BadChanges(report.problems).within(str(path))))
        for outcome in report.outcomes:
            if outcome.note:
                self.warn(f"{outcome.asset}: {outcome.note}")
        done = f"{report.changed:,} changed, {len(report.outcomes) - report.changed:,} unchanged"
        self.stdout.write("The rows were checked, and nothing was stored" if options["dry_run"] else done)
