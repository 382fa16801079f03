from argparse import ArgumentParser
from functools import partial
from typing import Any

from django.utils import timezone

from flexledger.core.text import parse_text
from flexledger.eventlog.actors import Actor
from flexledger.interfaces.commands import Command as Base
from flexledger.interfaces.commands import argument
from flexledger.settlement.operations.numbering import skip_numbers


class Command(Base):
    help = "After a restore, keep the numbers of lost invoices from being given again. This cannot be undone."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("numbers", nargs="+", metavar="NUMBER", help="the last that was issued in each series")
        parser.add_argument("--reason", required=True, type=argument(partial(parse_text, longest=500)))

    def handle(self, *, numbers: list[str], reason: str, **options: Any) -> None:
        by = Actor.command("skip_invoice_numbers")
        for number in skip_numbers(last_issued=numbers, reason=reason, by=by, now=timezone.now()):
            self.stdout.write(f"The next is {number}.")
