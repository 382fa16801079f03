from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.backups import access
from flexledger.eventlog import restores
from flexledger.eventlog.commands import Command as Base


class Command(Base):
    help = "After a restore, list the staff, users and keys that have access, end any, and let the rest work in full."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--end", nargs="+", action="extend", default=[], metavar="NAME", help="such as staff:3")
        parser.add_argument("--confirm", metavar="REASON", help="how you know that the rest should have access")

    def handle(self, *, end: list[str], confirm: str | None, **options: Any) -> None:
        access.check_access(ended=end, reason=confirm, by=self.by, now=timezone.now())
        for name, (whose, _) in access.in_force(timezone.now()).items():
            self.stdout.write(f"{name:<26} {whose}")
        held = "These can only dispatch. Use --end on any that ended in the lost time, and then --confirm."
        self.warn(held if restores.unchecked(restores.Check.ACCESS) else "These work in full.")
