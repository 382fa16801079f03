import os
import signal
import subprocess
import sys
from argparse import ArgumentParser
from typing import Any

from django.db import connections

from flexledger.core.errors import Refusal
from flexledger.eventlog.commands import Command as Base
from flexledger.portal.celery import BATCH, DISPATCH_THREADS, QUEUES, require_redis, run
from flexledger.portal.priority import give_way


class Command(Base):
    help = "Run Celery workers. They need REDIS_URL; start as many as you like, on any machines."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--concurrency", type=int, help="processes for batch work; default one for each core")
        parser.add_argument("--queue", choices=QUEUES, help="default: a worker for each")

    def handle(self, **options: Any) -> None:
        require_redis()
        connections.close_all()  # The pool is about to fork.
        if options["queue"] is None:
            _run_both()
            return
        pool = ["--pool=threads", f"--concurrency={DISPATCH_THREADS}"]
        if options["queue"] == BATCH:
            give_way()
            # A message that waited inside a busy worker would look lost, and no free worker could take it.
            pool = ["--disable-prefetch"]
            pool += [f"--concurrency={options['concurrency']}"] if options["concurrency"] else []
        quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
        run("worker", *quiet, f"--queues={options['queue']}", f"--hostname={options['queue']}@%h", *pool)


def _run_both() -> None:
    """If either ends, so does the other, and whatever supervises this command can start it again."""
    workers = [subprocess.Popen([sys.executable, *sys.orig_argv[1:], "--queue", queue]) for queue in QUEUES]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        os.wait()
    except KeyboardInterrupt:
        return
    finally:
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.wait()
    raise Refusal("a worker stopped; its own message is above")
