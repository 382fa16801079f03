import json
from argparse import ArgumentParser
from typing import Any

from flexledger.core.values import CalendarMonth
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.registry import queries as registry
from flexledger.settlement import reports
from flexledger.settlement.queries.statements import is_closed, latest_statements


class Command(Base):
    help = "Show each provider's latest statement for a month, before VAT."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("month", type=argument(CalendarMonth), help="such as 2026-01")
        parser.add_argument("--json", action="store_true", help="one object, by provider ref")
        parser.add_argument("--provider", metavar="REF", help="only this provider's")
        parser.add_argument("--lines", action="store_true", help="with every line of every award")

    def handle(self, **options: Any) -> None:
        month, rows = options["month"], latest_statements(options["month"])
        statements = list(rows.filter(provider=registry.provider(options["provider"])) if options["provider"] else rows)
        if not statements:
            advice = "" if is_closed(month) else f"; close_month {month} makes them"
            self.warn(f"There are no statements for {month.name}{advice}.")
        if options["json"]:
            self.stdout.write(json.dumps(reports.as_document(statements, lines=options["lines"])))
        elif statements:
            self.stdout.write(reports.as_table(statements))
            for statement in statements if options["lines"] else ():
                self.stdout.write("\n".join(reports.award_lines(statement)))
        for hold in reports.holds(statements):
            self.warn(hold)
