import sys
import time
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from flexledger.core.dates import DATE_ORDERS
from flexledger.core.errors import Refusal
from flexledger.core.inputs import typed_parser_of
from flexledger.eventlog.actors import Actor

QUIET_SECONDS = 1.0
"""Work that ends sooner shows no progress."""


def argument(kind: Any) -> Callable[[str], Any]:
    """From a kind of value or a parser, whose own message is then the one that argparse shows."""
    parse = typed_parser_of(kind)

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return convert


def add_sheet_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark, if the file does not show it")


def add_date_order_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--dates", choices=DATE_ORDERS, help="how to read 01/02/2026, if the dates do not show it")


class Command(BaseCommand):
    """Results go to standard output. Progress, warnings and refusals go to standard error."""

    needs_database = True
    requires_system_checks: list[str] = []
    suppressed_base_arguments = {
        "--version",
        "--verbosity",
        "--settings",
        "--pythonpath",
        "--traceback",
        "--no-color",
        "--force-color",
    }

    def run_from_argv(self, argv: list[str]) -> None:
        try:
            super().run_from_argv(argv)
        except Refusal as refusal:
            self.stderr.write(str(refusal))
            sys.exit(1)

    @property
    def by(self) -> Actor:
        """The command, as the log names it."""
        return Actor.command(self.__module__.rpartition(".")[2])

    def warn(self, text: str) -> None:
        self.stderr.write(text, style_func=str)

    def progress(self, label: str) -> Callable[[int, int], None]:
        """A terminal's line is rewritten in place; anything else gets a line every few seconds."""
        in_place = self.stderr.isatty()
        next_at, is_shown = time.monotonic() + QUIET_SECONDS, False

        def report(done: int, total: int) -> None:
            nonlocal next_at, is_shown
            is_finished = done >= total
            if (is_shown and is_finished) or (time.monotonic() >= next_at and not is_finished):
                text = f"{label}: {100 * done // max(total, 1)}%"
                self.stderr.write(text, style_func=str, ending="\r" if in_place and not is_finished else "\n")
                next_at, is_shown = time.monotonic() + (0.2 if in_place else 2), not is_finished

        return report
