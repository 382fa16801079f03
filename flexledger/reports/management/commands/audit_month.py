import json
import sys
from argparse import ArgumentParser
from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.money import format_pence, pounds
from flexledger.core.text import count
from flexledger.core.values import CalendarMonth
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.reports.audit import Audit, audit_month

_COUNTS = ("events", "statements", "results", "lines", "baselines", "invoices", "held_awards")


class Command(Base):
    help = "Recompute a closed month from the log at its recorded positions. Any difference gives a non-zero exit."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("month", type=argument(CalendarMonth), help="such as 2026-01")
        parser.add_argument("--json", action="store_true", help="one object, with the counts and the differences")

    def handle(self, **options: Any) -> None:
        audit = audit_month(options["month"], progress=self.progress("Checking hashes"))
        self.stdout.write(json.dumps(_document(audit)) if options["json"] else _text(audit, options["month"]))
        if audit.differences:
            sys.exit(1)


def _document(audit: Audit) -> dict[str, Any]:
    differences = [{"place": each.place, "cause": each.cause} for each in audit.differences]
    figures = {**{name: getattr(audit, name) for name in _COUNTS}, "total": format_pence(audit.total_pence)}
    return {
        "is_log_intact": audit.is_log_intact,
        **(figures if audit.is_log_intact else {}),
        "differences": differences,
    }


def _text(audit: Audit, month: Month) -> str:
    lines = [str(each) for each in audit.differences]
    if not audit.is_log_intact:
        return "\n".join([*lines, f"The log is damaged, so {month.name} was not recomputed."])
    held = f", without {count(audit.held_awards, 'held award')}" if audit.held_awards else ""
    lines += [
        f"Checked the hashes of {count(audit.events, 'event')}.",
        f"Recomputed {count(audit.statements, 'statement')}, {count(audit.results, 'award result')}, "
        f"{count(audit.lines, 'line')} and {count(audit.baselines, 'calculated baseline')}.",
        f"Checked {count(audit.invoices, 'invoice')}, counting credit notes.",
        f"The latest statements come to {pounds(audit.total_pence)} before VAT{held}.",
        f"{month.name} has {count(len(audit.differences), 'difference') if audit.differences else 'no differences'}.",
    ]
    return "\n".join(lines)
