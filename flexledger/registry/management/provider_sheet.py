"""The base of the commands that load a provider's list as its own upload would."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.headings import Layout
from flexledger.core.tables.sheets import open_sheet, read_sheet
from flexledger.eventlog.commands import Command, add_sheet_arguments
from flexledger.registry import queries


class ProviderSheetCommand(Command):
    layout: Layout

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("provider", help="the provider's ref")
        add_sheet_arguments(parser)
        parser.add_argument("--dry-run", action="store_true", help="check every row and store nothing")
        parser.add_argument("--skip-bad-rows", action="store_true", help="list bad rows, and store the rest")

    def handle(self, **options: Any) -> None:
        provider, path = queries.provider(options["provider"]), options["file"]
        with open_sheet(path) as file:
            sheet = read_sheet(file, self.layout, decimal=options["decimal"])
            self.warn(column_report(sheet.uses))
            summary = self.load(
                path,
                provider=provider,
                records=sheet.records(),
                problems=sheet.problems,
                dry_run=options["dry_run"],
                skip_bad_rows=options["skip_bad_rows"],
                by=self.by,
                now=timezone.now(),
            )
        self.stdout.write(summary)

    def load(self, path: Path, *, dry_run: bool, **arguments: Any) -> str:
        """Call the operation with `dry_run` and these arguments, warn of what it found, and give a line of summary."""
        raise NotImplementedError
