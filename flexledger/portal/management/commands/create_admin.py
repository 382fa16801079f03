from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.contrib.auth.models import Group, User
from django.core.exceptions import ValidationError
from django.utils import timezone

from flexledger.access import links, operations
from flexledger.access.roles import ADMINISTRATOR
from flexledger.core.errors import InvalidInput, Problem
from flexledger.eventlog.commands import Command as Base


class Command(Base):
    help = "Print a one-time link that sets up an administrator, or lets one who is locked out back in."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("username", nargs="?", default="admin", metavar="USERNAME", help="default admin")
        parser.add_argument("--email", default="", help="where to tell them of changes to staff access")

    def handle(self, **options: Any) -> None:
        username = User.normalize_username(options["username"])
        user = User.objects.filter(username__iexact=username).order_by("id").first() or User(username=username)
        user = User.objects.filter(username=username).first() or user
        user.email, is_new = options["email"] or user.email, user.pk is None
        try:
            user.clean_fields(exclude=["password"])
        except ValidationError as error:
            raise InvalidInput([Problem(name, " ".join(why)) for name, why in error.message_dict.items()]) from None
        role = Group.objects.get(name=ADMINISTRATOR.name)
        link = operations.let_administrator_in(user=user, role=role, now=timezone.now())
        state = "is a new administrator" if is_new else "is unlocked, and keeps their password until the link is used"
        self.warn(f"{user} {state}.")
        self.warn(f"Open this within {links.HOURS} hours to set a password and an authenticator. It works once.")
        self.stdout.write(link)
        self.warn(f"The portal must be running at {settings.PUBLIC_URL}. If it is elsewhere, set FLEXLEDGER_URL.")
