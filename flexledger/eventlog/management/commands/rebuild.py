from typing import Any

from flexledger.core.text import count
from flexledger.eventlog import operations
from flexledger.eventlog.commands import Command as Base


class Command(Base):
    help = "Rebuild every read model from the event log, in one transaction. Writers wait until it ends."

    def handle(self, **options: Any) -> None:
        events = operations.rebuild(progress=self.progress("Rebuilding"))
        self.stdout.write(f"Rebuilt every read model from {count(events, 'event')}.")
