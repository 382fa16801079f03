from typing import Any

from flexledger.core.text import count
from flexledger.eventlog import verification
from flexledger.eventlog.models import chain_name
from flexledger.interfaces.commands import Command as Base


class Command(Base):
    help = "Check every hash chain of the event log, the seals between them, and the triggers that protect them."

    def handle(self, **options: Any) -> None:
        verified = verification.verify(progress=self.progress("Verifying"))
        for head in verified.heads:
            self.stdout.write(f"{chain_name(head.chain)}: position {head.position}, hash {head.hash}")
        self.stdout.write(f"The log is intact: {count(verified.events, 'event')}.")
