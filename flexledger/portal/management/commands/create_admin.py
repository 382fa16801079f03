from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.utils import timezone

from flexledger.access import links, operations
from flexledger.eventlog.commands import Command as Base


class Command(Base):
    help = "Print a one-time link that sets up an administrator, or lets one who is locked out back in."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("username", nargs="?", default="admin", metavar="USERNAME", help="default admin")
        parser.add_argument("--email", default="", help="where to tell them of changes to staff access")

    def handle(self, **options: Any) -> None:
        user, link, is_new = operations.let_administrator_in(
            username=options["username"], email=options["email"], now=timezone.now()
        )
        state = "is a new administrator" if is_new else "is unlocked, and keeps their password until the link is used"
        self.warn(f"{user} {state}.")
        self.warn(f"Open this within {links.HOURS} hours to set a password and an authenticator. It works once.")
        self.stdout.write(link)
        self.warn(f"The portal must be running at {settings.PUBLIC_URL}. If it is elsewhere, set FLEXLEDGER_URL.")
