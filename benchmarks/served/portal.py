"""A production portal on loopback: gunicorn, the two workers and beat, as the compose file runs them."""

import os
import re
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


def set_up(folder: Path) -> None:
    """Give this process and its children the portal's settings, and make the tables."""
    import django

    if not (os.environ.get("DATABASE_URL", "").startswith("postgres") and os.environ.get("REDIS_URL")):
        sys.exit("This needs PostgreSQL and Redis: run .ci/with-servers ./run benchmark traffic")
    os.environ |= {
        "DJANGO_SETTINGS_MODULE": "flexledger.portal.settings",
        "FLEXLEDGER_HOME": str(folder),
        "FLEXLEDGER_PRODUCTION": "1",
        "FLEXLEDGER_SECRET_KEY": secrets.token_hex(32),
        "FLEXLEDGER_URL": "https://flex.example",
        "FLEXLEDGER_WEBHOOK_NETWORKS": "127.0.0.1/32",
    }
    django.setup()
    from django.db import connection

    from flexledger.portal import home

    if connection.introspection.table_names():
        sys.exit("DATABASE_URL names a database that is in use, and nothing can be taken out of a log. Unset it.")
    with connection.cursor() as cursor:
        cursor.execute("SELECT current_setting('fsync'), current_setting('synchronous_commit')")
        if cursor.fetchone() != ("on", "on"):
            sys.exit("The figures are for durable commits: turn fsync and synchronous_commit on.")
    home.prepare()


@contextmanager
def running(log: Path, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("ab") as printed:
        process = subprocess.Popen([sys.executable, *arguments], stdout=printed, stderr=printed, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def serving(folder: Path) -> Iterator[int]:
    """Gives the web server's port."""
    web_log, others_log = folder / "web.log", folder / "workers.log"
    with ExitStack() as stack:
        web = stack.enter_context(running(web_log, "manage.py", "web", "--port", "0"))
        for command in (["worker", "--queue", "dispatch"], ["worker", "--queue", "batch"], ["beat"]):
            stack.enter_context(running(others_log, "manage.py", *command))
        while not (address := re.search(r"Serving on http://127\.0\.0\.1:(\d+)", web_log.read_text())):
            if web.poll() is not None:
                sys.exit(f"The web server stopped: {web_log.read_text()}")
            time.sleep(0.1)
        yield int(address[1])
