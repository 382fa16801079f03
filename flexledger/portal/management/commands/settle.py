from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from flexledger.core.money import pounds
from flexledger.core.text import table
from flexledger.portal.management.offline import CaseCommand
from flexledger.rules.formats import display
from flexledger.rules.formats.case import read_case
from flexledger.rules.formats.result import write_line, write_settlement
from flexledger.rules.formats.terms import cautions
from flexledger.rules.payments import settling
from flexledger.rules.payments.case import Case
from flexledger.rules.payments.result import Settlement


class Command(CaseCommand):
    help = "Settle cases with the portal's own calculation, offline and with no database."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--working", action="store_true", help="show the minutes or windows behind every line")

    def calculate(self, document: object, *, path: Path, options: dict[str, Any]) -> dict[str, Any] | str:
        case = read_case(document)
        settlement = settling.settle(case)
        for caution in cautions(case.terms):
            self.warn(f"{path}: {caution}")
        write = _document if options["json"] else _text
        return write(case, settlement, with_working=options["working"])


def _document(case: Case, settlement: Settlement, *, with_working: bool) -> dict[str, Any]:
    document = write_settlement(settlement)
    for written, line in zip(document["lines"], settlement.lines(), strict=True) if with_working else ():
        written["working"] = settling.working(case, line)
    return document


def _text(case: Case, settlement: Settlement, *, with_working: bool) -> str:
    lines = settlement.lines()
    parts = [f"{case.month.name} under {case.terms.scheme}", display.lines_text([write_line(line) for line in lines])]
    for number, line in enumerate(lines if with_working else (), 1):
        parts.append(f"Line {number}, {line.kind}\n{table(*display.working_table(settling.working(case, line)))}")
    parts.append(
        f"Availability {pounds(settlement.availability_pence)} + utilisation {pounds(settlement.utilisation_pence)}"
        f" = {pounds(settlement.total_pence)} before VAT"
    )
    if settlement.needs_review:
        parts.append("A gap in the readings might have raised this, so the operator must review it.")
    return "\n\n".join(parts)
