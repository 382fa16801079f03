import json
import sys
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from flexledger.core.documents import load_json
from flexledger.core.errors import Refusal
from flexledger.core.files import MIB
from flexledger.core.money import pounds
from flexledger.core.text import table
from flexledger.interfaces.commands import Command as Base
from flexledger.rules import payments
from flexledger.rules.case import Case
from flexledger.rules.formats import display
from flexledger.rules.formats.case import read_case
from flexledger.rules.formats.result import write_line, write_settlement
from flexledger.rules.formats.terms import cautions
from flexledger.rules.result import Settlement

MAX_BYTES = 256 * MIB


class Command(Base):
    help = "Settle cases with the portal's own calculation, offline and with no database."
    needs_database = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("cases", nargs="+", type=Path, metavar="CASE.json")
        parser.add_argument("--json", action="store_true", help="one line of JSON for each file, in order")
        parser.add_argument("--working", action="store_true", help="show the minutes or windows behind every line")

    def handle(self, **options: Any) -> None:
        has_failed = False
        for path in options["cases"]:
            try:
                case = read_case(load_json(path, max_bytes=MAX_BYTES))
                settlement = payments.settle(case)
            except Refusal as refusal:
                has_failed = True
                self.stderr.write(str(refusal.within(str(path))))
                if options["json"]:
                    self.stdout.write(json.dumps({"error": str(refusal)}))
                continue
            for caution in cautions(case.terms):
                self.warn(f"{path}: {caution}")
            if options["json"]:
                self.stdout.write(json.dumps(_document(case, settlement, with_working=options["working"])))
            else:
                self.stdout.write(f"{path}: {_text(case, settlement, with_working=options['working'])}\n\n")
        if has_failed:
            sys.exit(1)


def _document(case: Case, settlement: Settlement, *, with_working: bool) -> dict[str, Any]:
    document = write_settlement(settlement)
    for written, line in zip(document["lines"], settlement.lines(), strict=True) if with_working else ():
        written["working"] = payments.working(case, line)
    return document


def _text(case: Case, settlement: Settlement, *, with_working: bool) -> str:
    lines = settlement.lines()
    parts = [f"{case.month.name} under {case.terms.scheme}", display.lines_text([write_line(line) for line in lines])]
    for number, line in enumerate(lines if with_working else (), 1):
        parts.append(f"Line {number}, {line.kind}\n{table(*display.working_table(payments.working(case, line)))}")
    parts.append(
        f"Availability {pounds(settlement.availability_pence)} + utilisation {pounds(settlement.utilisation_pence)}"
        f" = {pounds(settlement.total_pence)} before VAT"
    )
    if settlement.needs_review:
        parts.append("A gap in the readings might have raised this, so the operator must review it.")
    return "\n\n".join(parts)
