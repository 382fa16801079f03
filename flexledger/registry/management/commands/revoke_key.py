from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.eventlog.commands import Command as Base
from flexledger.registry import keys
from flexledger.registry.operations.keys import revoke_api_key


class Command(Base):
    help = "Stop an API key from working."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("prefix", help="the 12 characters that follow flk_, or the whole key")

    def handle(self, **options: Any) -> None:
        prefix = keys.prefix_of(options["prefix"]) or options["prefix"]
        revoke_api_key(prefix=prefix, by=self.by, now=timezone.now())
        self.stdout.write(f"The key {prefix} is revoked.")
