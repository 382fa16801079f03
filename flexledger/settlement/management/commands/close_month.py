from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.values import CalendarMonth
from flexledger.eventlog import jobs
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.settlement import reports
from flexledger.settlement.operations.close import start_close
from flexledger.settlement.queries.statements import latest_statements


class Command(Base):
    help = "Settle a month and wait for its provisional statements. Run again, it reissues only those that change."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("month", type=argument(CalendarMonth), help="such as 2026-01")

    def handle(self, **options: Any) -> None:
        month = options["month"]
        run = start_close(month=month, by=self.by, now=timezone.now())
        jobs.wait_for(run, progress=self.progress(f"Closing {month}"))
        statements = list(latest_statements(month))
        if not statements:
            self.stdout.write(f"No award runs in {month.name}, so there is nothing to settle.")
            return
        self.stdout.write(f"Provisional statements for {month.name}, before VAT\n\n{reports.as_table(statements)}")
        for hold in reports.holds(statements):
            self.warn(hold)
