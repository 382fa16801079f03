from pathlib import Path
from typing import Any

from flexledger.registry.formats.assets import LAYOUT
from flexledger.registry.management.provider_sheet import ProviderSheetCommand
from flexledger.registry.operations.asset_upload import BadAssets, submit_assets


class Command(ProviderSheetCommand):
    help = "Create or update a provider's assets from CSV or xlsx, as its own upload would."
    layout = LAYOUT

    def load(self, path: Path, *, dry_run: bool, **arguments: Any) -> str:
        upload = submit_assets(dry_run=dry_run, progress=self.progress("Storing"), **arguments)
        if upload.problems:
            self.warn(str(BadAssets(upload.problems, unlisted=upload.unlisted).within(str(path))))
        if upload.outside:
            self.warn(f"{len(upload.outside):,} outside every zone, such as {', '.join(upload.outside[:5])}")
        outcome = (
            "nothing was stored" if dry_run else f"{upload.states['valid']:,} valid, {upload.states['held']:,} held"
        )
        return f"{upload.created:,} new, {upload.updated:,} updated, {upload.unchanged:,} unchanged; {outcome}"
