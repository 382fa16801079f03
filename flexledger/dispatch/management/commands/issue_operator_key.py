from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User
from django.utils import timezone

from flexledger.core.errors import Unknown, quote
from flexledger.dispatch.operations.operator_keys import issue_operator_key
from flexledger.eventlog.commands import Command as Base


class Command(Base):
    help = "Print a new key with which a control system dispatches as one member of staff."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("username")

    def handle(self, **options: Any) -> None:
        staff = User.objects.filter(username=options["username"]).first()
        if staff is None:
            raise Unknown(f"there is no member of staff called {quote(options['username'])}")
        self.stdout.write(issue_operator_key(staff=staff, by=self.by, now=timezone.now()))
