from argparse import ArgumentParser
from typing import Any

from flexledger.core.text import count
from flexledger.eventlog import anchors, log, verification
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.management.heads import add_head_arguments, heads_given


class Command(Base):
    help = "Check every hash chain of the event log, the seals between them, and the triggers that protect them."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_head_arguments(parser)

    def handle(self, **options: Any) -> None:
        kept = set(heads_given(options))
        with log.snapshot():
            verified = verification.verify(progress=self.progress("Verifying"))
            anchors.check(sorted(kept, key=lambda anchor: (anchor.chain, anchor.position or 0)))
        for head in verified.heads:
            self.stdout.write(anchors.line(head))
        if kept:
            self.stdout.write(f"The log still has the {count(len(kept), 'head')} that you gave.")
        self.stdout.write(f"The log is intact: {count(verified.events, 'event')}.")
