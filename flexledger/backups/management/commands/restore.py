from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.backups import operations, recovery
from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal
from flexledger.core.text import count
from flexledger.eventlog import anchors
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.jobs.queue import OPEN
from flexledger.eventlog.management.heads import add_head_arguments, heads_given
from flexledger.eventlog.models import Job


class Command(Base):
    help = "Fill an empty database, embedded or PostgreSQL, from a backup, and rebuild it. All is stored, or nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")
        parser.add_argument("--check", action="store_true", help="only check the file's checksum and release")
        parser.add_argument(
            "--lossless", action="store_true", help="the portal was stopped before the backup, and has not run since"
        )
        add_head_arguments(parser)

    def handle(self, *, file: Path, check: bool, lossless: bool, **options: Any) -> None:
        heads = heads_given(options)
        if check and heads:
            raise Refusal("--check does not read the log, so cannot look for heads; restore into a spare database")
        if check:
            manifest = operations.check(path=file)
        else:
            manifest = operations.restore(
                path=file,
                heads=heads,
                is_lossless=lossless,
                now=timezone.now(),
                loading=self.progress("Loading"),
                rebuilding=self.progress("Rebuilding"),
            )
        for head in manifest.heads:
            self.stdout.write(anchors.line(head))
        events = count(manifest.events, "event")
        done = "The file is whole, and holds" if check else "Restored, verified and rebuilt"
        self.stdout.write(f"{done} {events}, as at {london_text(manifest.made_at)}.")
        if check:
            return
        waiting = count(Job.objects.filter(state__in=OPEN).count(), "unfinished job")
        self.warn(f"Once started, this portal will run {waiting}, and send signals and email to real providers.")
        if manifest.secret_mark != operations.secret_mark():
            self.warn("The secret key is not the one in use at the backup, so links already emailed will not work.")
        self.warn("Never start the old portal again." if lossless else recovery.after_a_loss())
