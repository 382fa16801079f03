from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.eventlog.actors import Actor
from flexledger.interfaces.commands import Command as Base
from flexledger.registry import operations, queries


class Command(Base):
    help = "Print a new API key for a provider. Only its hash is kept, so it cannot be shown again."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("provider", help="the provider's ref")

    def handle(self, **options: Any) -> None:
        provider = queries.provider(options["provider"])
        self.stdout.write(
            operations.issue_api_key(provider=provider, by=Actor.command("issue_key"), now=timezone.now())
        )
