from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.text import parse_text
from flexledger.eventlog.commands import Command as Base
from flexledger.registry import queries, scopes
from flexledger.registry.operations.keys import issue_api_key


class Command(Base):
    help = "Print a new API key for a provider. Only its hash is kept, so it cannot be shown again."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("provider", help="the provider's ref")
        parser.add_argument("--name", type=parse_text, help="what the key is for")
        parser.add_argument(
            "--scope",
            action="append",
            choices=scopes.ALL,
            metavar="SCOPE",
            help=f"give it once for each; default all of {', '.join(scopes.ALL)}",
        )

    def handle(self, *, provider: str, name: str | None, scope: list[str] | None, **options: Any) -> None:
        holder = queries.provider(provider)
        self.stdout.write(issue_api_key(provider=holder, name=name or "", scopes=scope, by=self.by, now=timezone.now()))
