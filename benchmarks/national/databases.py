"""The benchmark's own databases, on the server that DATABASE_URL names."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import psycopg

from benchmarks.national.processes import parent_of, sampled


class Server:
    def __init__(self, url: str) -> None:
        self._url, self._control = urlsplit(url), psycopg.connect(url, autocommit=True)
        self.pid = parent_of(self._control.info.backend_pid)

    @contextmanager
    def database(self, template: str = "template0") -> Iterator[str]:
        """A copy, which processes that are started inside the block use."""
        name, outer = f"national_{secrets.token_hex(4)}", os.environ["DATABASE_URL"]
        self._control.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
        os.environ["DATABASE_URL"] = self._url._replace(path=f"/{name}").geturl()
        try:
            yield name
        finally:
            os.environ["DATABASE_URL"] = outer
            self._control.execute(f"DROP DATABASE {name} WITH (FORCE)")


def settle_down() -> None:
    """Do now what PostgreSQL would do by itself in the next minutes, so that no step pays for the one before."""
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as database:
        changed = "SELECT relname FROM pg_stat_user_tables WHERE n_mod_since_analyze > 50"
        for (table,) in database.execute(changed).fetchall():
            database.execute(f'VACUUM ANALYZE "{table}"')
        database.execute("CHECKPOINT")


def mib_on_disk() -> int:
    with psycopg.connect(os.environ["DATABASE_URL"]) as database:
        return database.execute("SELECT pg_database_size(current_database())").fetchall()[0][0] // 2**20


@contextmanager
def waits_for_the_market() -> Iterator[list[float]]:
    """The seconds that a dispatch would have waited for the market's lock, tried ten times a second."""
    with psycopg.connect(os.environ["DATABASE_URL"]) as database:

        def wait() -> float:
            started = time.perf_counter()
            database.execute("SELECT 1 FROM eventlog_chain WHERE id = 0 FOR UPDATE")
            database.rollback()
            return time.perf_counter() - started

        with sampled(wait, every=0.1) as waits:
            yield waits
