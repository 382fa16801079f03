from pathlib import Path
from typing import Any

from flexledger.registry.formats.fleet_changes import LAYOUT
from flexledger.registry.management.provider_sheet import ProviderSheetCommand
from flexledger.trades.operations.fleets import BadChanges, change_fleet


class Command(ProviderSheetCommand):
    help = "Have a provider's domestic assets join, leave or move, from CSV or xlsx, as its own upload would."
    layout = LAYOUT

    def load(self, path: Path, *, dry_run: bool, **arguments: Any) -> str:
        report = change_fleet(dry_run=dry_run, **arguments)
        if report.problems:
            self.warn(str(BadChanges(report.problems).within(str(path))))
        for outcome in report.outcomes:
            if outcome.note:
                self.warn(f"{outcome.asset}: {outcome.note}")
        done = f"{report.changed:,} changed, {len(report.outcomes) - report.changed:,} unchanged"
        return "The rows were checked, and nothing was stored" if dry_run else done
