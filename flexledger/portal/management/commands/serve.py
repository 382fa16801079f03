from argparse import ArgumentParser
from typing import Any

from flexledger.eventlog.commands import Command as Base
from flexledger.portal import serving
from flexledger.portal.celery import require_redis


class Command(Base):
    help = "Run the web server, a worker and the scheduler together."

    def add_arguments(self, parser: ArgumentParser) -> None:
        serving.add_address_arguments(parser)
        parser.add_argument("--web-only", action="store_true", help="when worker and beat run as their own processes")

    def handle(self, **options: Any) -> None:
        if options["web_only"]:
            require_redis()
        listener = serving.listen(options["host"], serving.DEFAULT_PORT if options["port"] is None else options["port"])
        self.stdout.write(f"Serving on {serving.address_of(listener)}/; press Ctrl+C to stop.")
        self.stdout.flush()
        serving.serve(listener, with_workers=not options["web_only"])
