from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.errors import Refusal
from flexledger.core.files import open_input
from flexledger.core.text import count
from flexledger.eventlog.commands import Command as Base
from flexledger.publishing import geojson
from flexledger.publishing.operations import set_shapes
from flexledger.publishing.queries.zones import public_zones


class Command(Base):
    help = "Load zones' shapes for the public map, from GeoJSON."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")
        parser.add_argument("--property", help="the one that holds each zone's ref or name, if that is not clear")

    def handle(self, **options: Any) -> None:
        try:
            with open_input(options["file"], max_bytes=geojson.MAX_BYTES) as file:
                read = geojson.read_shapes(file, list(public_zones()), match_by=options["property"])
        except Refusal as refusal:
            raise refusal.within(str(options["file"])) from None
        changed = set_shapes(drafts=read.drafts, by=self.by, now=timezone.now())
        self.warn("\n".join(read.report()))
        self.stdout.write(f"Stored {count(changed, 'new or changed shape')}.")
