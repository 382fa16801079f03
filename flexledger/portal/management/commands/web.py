import logging
from argparse import ArgumentParser
from typing import Any

from flexledger.core.errors import Refusal
from flexledger.eventlog.commands import Command as Base
from flexledger.portal import serving, web
from flexledger.portal.celery import require_redis
from flexledger.web.admission import USUAL_PLACES

logger = logging.getLogger("flexledger.web")


class Command(Base):
    help = "Run the web server alone, as several processes under gunicorn. It needs REDIS_URL."

    def add_arguments(self, parser: ArgumentParser) -> None:
        serving.add_address_arguments(parser)
        parser.add_argument("--workers", type=int, default=web.usual_workers(), help="default one a core, up to 8")
        parser.add_argument(
            "--threads",
            type=int,
            default=USUAL_PLACES,
            help=f"providers' ordinary requests that each process runs at once; default {USUAL_PLACES}",
        )

    def handle(self, **options: Any) -> None:
        require_redis()
        if min(options["workers"], options["threads"]) < 1:
            raise Refusal("--workers and --threads must each be 1 or more")
        listener = serving.listen(options["host"], serving.DEFAULT_PORT if options["port"] is None else options["port"])
        logger.info("Serving on %s/; press Ctrl+C to stop.", serving.address_of(listener))
        web.serve(listener, workers=options["workers"], places=options["threads"])
