from argparse import ArgumentParser
from typing import Any

from django.db import connections

from flexledger.interfaces.commands import Command as Base
from flexledger.portal.celery import app, require_redis


class Command(Base):
    help = "Run a Celery worker. It needs REDIS_URL; start as many as you like, on any machines."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--concurrency", type=int, help="processes; default one for each core")

    def handle(self, **options: Any) -> None:
        require_redis()
        connections.close_all()  # The pool is about to fork.
        processes = [f"--concurrency={options['concurrency']}"] if options["concurrency"] else []
        app.worker_main(["worker", "--without-gossip", "--without-mingle", "--without-heartbeat", *processes])
