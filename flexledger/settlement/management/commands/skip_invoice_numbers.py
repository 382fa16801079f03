from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.inputs import parser_of
from flexledger.core.values import Reason
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.commands import argument
from flexledger.settlement.operations.numbering import confirm_last_numbers, parse_numbers


class Command(Base):
    help = "After a restore, confirm the last invoice numbers, so that invoicing can go on. This cannot be undone."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "numbers", nargs="+", metavar="NUMBER", help="the last issued in each series that has any, or SB-0"
        )
        parser.add_argument("--reason", required=True, type=argument(parser_of(Reason)))

    def handle(self, *, numbers: list[str], reason: str, **options: Any) -> None:
        given = parse_numbers(numbers)
        following = confirm_last_numbers(
            last_issued=given, reason=reason, confirmed=ALL_CONFIRMED, by=self.by, now=timezone.now()
        )
        for kind in given:
            self.stdout.write(f"The next is {following[kind]}.")
        if others := [number for kind, number in following.items() if kind not in given]:
            self.warn(f"The other series go on with {', '.join(others)}.")
