from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.tables.column_uses import column_report
from flexledger.core.tables.sheets import open_sheet, read_sheet
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import add_sheet_arguments
from flexledger.registry import queries
from flexledger.registry.formats.assets import LAYOUT
from flexledger.registry.operations.asset_upload import BadAssets, submit_assets


class Command(Base):
    help = "Create or update a provider's assets from CSV or xlsx, as its own upload would."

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
            upload = submit_assets(
                provider=provider,
                records=sheet.records(),
                problems=sheet.problems,
                dry_run=options["dry_run"],
                skip_bad_rows=options["skip_bad_rows"],
                by=self.by,
                now=timezone.now(),
                progress=self.progress("Storing"),
            )
        if upload.problems:
            self.warn(str(BadAssets(upload.problems, unlisted=upload.unlisted).within(str(path))))
        if upload.outside:
            self.warn(f"{len(upload.outside):,} outside every zone, such as {', '.join(upload.outside[:5])}")
        outcome = (
            "nothing was stored"
            if options["dry_run"]
            else f"{upload.states['valid']:,} valid, {upload.states['held']:,} held"
        )
        self.stdout.write(
            f"{upload.created:,} new, {upload.updated:,} updated, {upload.unchanged:,} unchanged; {outcome}"
        )
