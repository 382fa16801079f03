from pathlib import Path
from typing import Any

from flexledger.portal.management.offline import CaseCommand
from flexledger.rules.baselines import calculation
from flexledger.rules.formats.baseline import read_baseline_case
from flexledger.rules.formats.baseline_result import calculated_text, write_calculated


class Command(CaseCommand):
    help = "Calculate baselines with the portal's own methods, offline and with no database."

    def calculate(self, document: object, *, path: Path, options: dict[str, Any]) -> dict[str, Any] | str:
        case = read_baseline_case(document)
        calculated = calculation.calculate(case)
        if options["json"]:
            return {"method": case.method, **write_calculated(calculated)}
        return f"{case.method}, with export positive\n\n{calculated_text(calculated)}"
