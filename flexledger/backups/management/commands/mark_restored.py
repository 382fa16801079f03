from typing import Any

from django.utils import timezone

from flexledger.backups import recovery
from flexledger.core.errors import Refusal
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.history.phrases import span
from flexledger.eventlog.models import MARKET, Record


class Command(Base):
    help = "Make safe a database that other tools have taken back in time, as restore does. This cannot be undone."

    def handle(self, **options: Any) -> None:
        if (last := Record.objects.in_chain(MARKET).last()) is None:
            raise Refusal("the database has no events: check FLEXLEDGER_HOME and DATABASE_URL")
        now = timezone.now()
        recovery.recover(backed_up_at=last.recorded_at, by=self.by, now=now)
        self.stdout.write(f"The time {span(last.recorded_at, now)} is marked as lost.")
        self.warn(recovery.after_a_loss())
