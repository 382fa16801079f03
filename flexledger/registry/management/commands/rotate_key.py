from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.eventlog.commands import Command as Base
from flexledger.registry import keys
from flexledger.registry.operations.keys import OVERLAP_HOURS, rotate_api_key


class Command(Base):
    help = "Print a new API key with an old one's scopes. The old one works until the overlap ends."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("prefix", help="the 12 characters that follow flk_, or the whole key")
        parser.add_argument("--overlap-hours", type=int, default=OVERLAP_HOURS, help=f"default {OVERLAP_HOURS}")

    def handle(self, *, prefix: str, overlap_hours: int, **options: Any) -> None:
        prefix = keys.prefix_of(prefix) or prefix
        self.stdout.write(rotate_api_key(prefix=prefix, overlap_hours=overlap_hours, by=self.by, now=timezone.now()))
