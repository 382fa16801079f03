from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.backups import operations
from flexledger.core.text import count
from flexledger.eventlog import anchors
from flexledger.eventlog.commands import Command as Base


class Command(Base):
    help = "Copy all that cannot be rebuilt to one file while the portal runs, and print the heads to keep elsewhere."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE", help="a new file")
        parser.add_argument("--no-verify", action="store_true", help="do not check the log first")

    def handle(self, *, file: Path, no_verify: bool, **options: Any) -> None:
        manifest = operations.back_up(
            path=file,
            verify=not no_verify,
            now=timezone.now(),
            verifying=self.progress("Verifying"),
            copying=self.progress("Copying"),
        )
        for head in manifest.heads:
            self.stdout.write(anchors.line(head))
        self.stdout.write(f"Backed up {count(manifest.events, 'event')}.")
        self.warn(f"Keep these heads apart from {file}. It holds personal details and secrets, and is not encrypted.")
