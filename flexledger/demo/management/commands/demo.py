import os
import shlex
import socket
from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.utils import timezone

from flexledger.demo import story
from flexledger.demo.cast import HOMES, INDUSTRY
from flexledger.demo.living import keep_alive
from flexledger.demo.logins import ROLE_USERNAMES, USERNAME, new_key, new_password
from flexledger.demo.story import NotADemoDatabase, play
from flexledger.eventlog import lock_holds
from flexledger.eventlog.commands import Command as Base
from flexledger.portal import serving
from flexledger.settlement import reports
from flexledger.settlement.queries.statements import latest_statements

_KEY_HOLDER = HOMES
_TOUR = [
    "Look first at:",
    "  Home        What needs a person today.",
    "  Dispatch    An event is running at Abbey Road. Ask for 2 MW at Harbour, and watch it delivered.",
    "  Trades      Castle Hill's evening peak has closed, and waits for you to confirm it.",
    "  Auctions    One is open now. Go back a day or two to see who won, and why.",
    "  Settlement  The cold store lost money last month, and has raised a query.",
]
_NOT_LIVING = [
    "This folder holds an old demo, with nothing running in it. For today's market, point FLEXLEDGER_HOME at an",
    "empty folder, or delete this one.",
]


class Command(Base):
    help = "Play a sample market up to this minute, print its last month's statements and serve it on loopback."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--no-serve", action="store_true", help="stop after printing")
        serving.add_port_argument(parser)

    def handle(self, **options: Any) -> None:
        if settings.PRODUCTION:
            raise NotADemoDatabase(
                "the demo does not run in production: its invented market could never be taken out of the log"
            )
        listener = None if options["no_serve"] else self._listen(options["port"])
        lock_holds.logger.disabled = True  # The story is one long commit on purpose, and nobody is waiting yet.
        month = play(now=timezone.now())
        lock_holds.logger.disabled = False
        statements = list(latest_statements(month))
        address = serving.address_of(listener) if listener else f"http://127.0.0.1:{serving.DEFAULT_PORT}"
        if "FLEXLEDGER_URL" not in os.environ:  # Links must lead to the port that it took.
            settings.PUBLIC_URL = address
        key = new_key(_KEY_HOLDER, now=timezone.now())
        is_living = story.is_living(now=timezone.now())
        lines = [
            f"Provisional statements for {month.name}, before VAT",
            "",
            reports.as_table(statements),
            "",
            *(f"{hold}. (The demo leaves it out on purpose.)" for hold in reports.holds(statements)),
            "",
            f"Staff:     {address}/admin/",
            f"Username:  {USERNAME}",
            f"Password:  {new_password(now=timezone.now())}",
            f"Roles:     {', '.join(ROLE_USERNAMES.values())}, with the same password",
            "",
            f"Providers: {address}/provider/",
            f"Email:     {INDUSTRY}@example.org (it has the cold store) or {HOMES}@example.org, with the same password",
            "           The demo's own logins need no authenticator app. On a real portal, an owner does.",
            "",
            f"API:       {address}/api/docs/",
            f"API key:   {key}",
            f"Try:       curl -H 'Authorization: Bearer {key}' {address}/api/v1/statements/{month}/",
            "",
            *(_TOUR if is_living else _NOT_LIVING),
            "",
            f"To use other commands on this market: export FLEXLEDGER_HOME={shlex.quote(str(settings.HOME))}",
            "Serving; press Ctrl+C to stop." if listener else "The serve command then makes those addresses answer.",
        ]
        self.stdout.write("\n".join(lines))
        if listener:
            self.stdout.flush()
            if is_living:
                keep_alive()
            serving.serve(listener)

    def _listen(self, port: int | None) -> socket.socket:
        try:
            return serving.listen("127.0.0.1", serving.DEFAULT_PORT if port is None else port)
        except serving.CannotListen:
            if port is not None:
                raise
            return serving.listen("127.0.0.1", 0)
