"""Real processes, each test with a home, and on PostgreSQL a database, of its own."""

import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest

ROOT = Path(__file__).resolve().parents[2]


class Portal:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.command = [sys.executable, str(ROOT / "manage.py")]
        self.env = {name: value for name, value in os.environ.items() if name != "DJANGO_SETTINGS_MODULE"}
        self.env |= {
            "FLEXLEDGER_HOME": str(folder / "home"),
            "FLEXLEDGER_REDIS_PREFIX": f"test-{secrets.token_hex(6)}:",
        }

    def run(self, *arguments, expect=0):
        command = [*self.command, *map(str, arguments)]
        done = subprocess.run(command, env=self.env, cwd=self.folder, capture_output=True, text=True, timeout=120)
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def start(self, *arguments):
        """Give the process, whose `output()` is all that it has printed."""
        log = self.folder / f"process-{len(self.processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*self.command, *arguments],
                env=self.env,
                cwd=self.folder,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        process.output = log.read_text
        self.processes.append(process)
        return process

    def serve(self, *arguments):
        process = self.start(*arguments, "--port", "0")
        eventually(lambda: "Ctrl+C" in process.output(), process.output)
        return process, re.search(r"http://127\.0\.0\.1:\d+", process.output())[0]

    def stop(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def eventually(check, explain=str):
    deadline = time.monotonic() + 180
    while not (found := check()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)
    return found


@contextmanager
def installed(folder, *, like=None):
    """`like` is a portal whose tables are copied, which is far quicker than making them."""
    portal, server = Portal(folder), os.environ.get("DATABASE_URL")
    if not server:
        if like:
            shutil.copytree(like.folder / "home", folder / "home")
        yield portal
        portal.stop()
        return
    name = portal.database = f"journey_{secrets.token_hex(6)}"
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}" + (f" TEMPLATE {like.database}" if like else ""))
        portal.env["DATABASE_URL"] = urlsplit(server)._replace(path=f"/{name}").geturl()
        yield portal
        portal.stop()
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def empty_portal(tmp_path):
    with installed(tmp_path) as portal:
        yield portal


@pytest.fixture(scope="session")
def migrated(tmp_path_factory, django_db_setup):
    with installed(tmp_path_factory.mktemp("migrated"), like=django_db_setup) as portal:
        yield portal


@pytest.fixture
def portal(tmp_path, migrated):
    with installed(tmp_path, like=migrated) as portal:
        yield portal
