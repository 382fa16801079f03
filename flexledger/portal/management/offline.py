"""What the commands that calculate from case files share."""

import json
import sys
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from flexledger.core import error_codes
from flexledger.core.documents import load_json
from flexledger.core.errors import Refusal
from flexledger.core.files import MIB
from flexledger.eventlog.commands import Command
from flexledger.rules.formats.series import blank_error_codes

MAX_BYTES = 256 * MIB


class CaseCommand(Command):
    """Each file gets its own result. A bad one is refused, and the rest still run."""

    needs_database = False

    def calculate(self, document: object, *, path: Path, options: dict[str, Any]) -> dict[str, Any] | str:
        """A document if `--json` was given, and otherwise text for people."""
        raise NotImplementedError

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("cases", nargs="+", type=Path, metavar="CASE.json")
        parser.add_argument("--json", action="store_true", help="one line of JSON for each file, in order")

    def handle(self, **options: Any) -> None:
        has_failed = False
        for path in options["cases"]:
            try:
                document = load_json(path, max_bytes=MAX_BYTES)
                for code, times in blank_error_codes(document).items():
                    self.warn(f"{path}: {error_codes.warning(code, times)}")
                result = self.calculate(document, path=path, options=options)
            except Refusal as refusal:
                has_failed = True
                self.stderr.write(str(refusal.within(str(path))))
                if options["json"]:
                    self.stdout.write(json.dumps({"error": str(refusal)}))
            else:
                self.stdout.write(json.dumps(result) if options["json"] else f"{path}: {result}\n\n")
        if has_failed:
            sys.exit(1)
