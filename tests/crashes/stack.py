"""A whole installation in production mode, as processes of the test's own on loopback."""

import os
import random
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psycopg
import redis
from celery import Celery

ROOT = Path(__file__).resolve().parents[2]
POSTGRESQL, REDIS, WEB, BEAT = "PostgreSQL", "Redis", "web server", "beat"
DISPATCH_WORKER, BATCH_WORKER = "dispatch worker", "batch worker"
PATIENCE_SECONDS = 90

# PostgreSQL will not run as root.
AS_POSTGRES = {"user": "postgres", "group": "postgres"} if os.getuid() == 0 else {}


def postgres_program(name):
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    return str(found[-1]) if found else shutil.which(name) or name


def spare_port():
    """Below those that the system hands out, so that nothing is given it while its server is down."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", random.randrange(20_000, 32_000))) as listener:
            return listener.getsockname()[1]


def until(check, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := check()):
        assert time.monotonic() < deadline, f"waited {PATIENCE_SECONDS} seconds for {what}"
        time.sleep(0.1)
    return found


def children_of(pid):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(stat.parent.name))
    return found


class Service:
    def __init__(self, command, log, **options):
        self.command, self.log, self.options, self.process = [*map(str, command)], log, options, None

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True, **self.options
            )

    def is_alive(self):
        return self.process is not None and self.process.poll() is None

    def freeze(self):
        """Stop it and its children where they are, and give their ids. None can then tidy up after another."""
        self.process.send_signal(signal.SIGSTOP)
        os.killpg(self.process.pid, signal.SIGSTOP)
        children = children_of(self.process.pid)  # PostgreSQL's leave its group.
        for pid in children:
            os.kill(pid, signal.SIGSTOP)
        return [*children, self.process.pid]

    def kill(self, pids=None):
        for pid in pids or self.freeze():
            os.kill(pid, signal.SIGKILL)
        self.process.wait()


class Stack:
    def __init__(self, folder):
        folder.mkdir()
        if AS_POSTGRES:
            shutil.chown(folder, **AS_POSTGRES)
        self.folder, self.offset, self.observer = folder, 0.0, None
        self.move_clock(time.time())
        self.web_port, postgres_port, redis_port = spare_port(), spare_port(), spare_port()
        self.database_url = f"postgresql://flexledger@127.0.0.1:{postgres_port}/postgres"
        self.redis_url = f"redis://127.0.0.1:{redis_port}/0"
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("FLEXLEDGER_", "DJANGO_"))}
        env = kept | {
            "PYTHONPATH": str(ROOT),
            "DATABASE_URL": self.database_url,
            "REDIS_URL": self.redis_url,
            "FLEXLEDGER_PRODUCTION": "1",
            "FLEXLEDGER_SECRET_KEY": secrets.token_hex(32),
            "FLEXLEDGER_URL": "https://flex.example",
            "FLEXLEDGER_HOME": str(folder / "home"),
            "FLEXLEDGER_WEBHOOK_NETWORKS": "127.0.0.1/32",
        }
        self.options = {"env": env, "cwd": folder}
        self.portal = [sys.executable, "-m", "tests.crashes.shifted", folder / "offset"]
        commands = {
            POSTGRESQL: [postgres_program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", postgres_port, "-k", ""],
            REDIS: ["redis-server", "--bind", "127.0.0.1", "--port", redis_port, "--save", ""],
            WEB: [*self.portal, "web", "--port", self.web_port, "--workers", 2],
            DISPATCH_WORKER: [*self.portal, "worker", "--queue", "dispatch"],
            BATCH_WORKER: [*self.portal, "worker", "--queue", "batch", "--concurrency", 2],
            BEAT: [*self.portal, "beat"],
        }
        self.services = {
            name: Service(command, folder / f"{name}.log", **self.options, **AS_POSTGRES if name == POSTGRESQL else {})
            for name, command in commands.items()
        }

    def now(self):
        return time.time() + self.offset

    def move_clock(self, timestamp):
        self.offset = timestamp - time.time()
        (new := self.folder / "offset.new").write_text(str(self.offset))
        new.replace(self.folder / "offset")

    def set_clock_wrong(self, seconds):
        (new := self.folder / "offset.new").write_text(str(seconds))
        new.replace(self.folder / "offset.wall")

    def run(self, *arguments):
        command = [*map(str, [*self.portal, *arguments])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **self.options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rows(self, sql, *values):
        """Waits for the database, if it is down."""

        def ask():
            try:
                self.observer = self.observer or psycopg.connect(self.database_url, autocommit=True)
                return [self.observer.execute(sql, values or None).fetchall()]
            except psycopg.OperationalError:
                self.observer = None
                return None

        return until(ask, "the database")[0]

    def make_database(self):
        initdb = [postgres_program("initdb"), "-D", "data", "-U", "flexledger", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run([*initdb, "--locale=C"], check=True, capture_output=True, cwd=self.folder, **AS_POSTGRES)
        self.start(POSTGRESQL)

    def copy_database_to(self, other):
        server = self.services[POSTGRESQL].process
        server.send_signal(signal.SIGINT)
        server.wait()
        subprocess.run(["cp", "-a", self.folder / "data", other.folder], check=True)

    def start(self, *names):
        for name in names or self.services:
            self.services[name].start()
            if name == POSTGRESQL:
                assert self.rows("SELECT current_setting('fsync'), current_setting('synchronous_commit')") == [
                    ("on", "on")
                ]

    def empty_redis(self):
        with redis.Redis.from_url(self.redis_url) as client:
            client.flushall()

    def tick(self, task, queue):
        """Send one of beat's tasks now, rather than wait up to a minute for beat to."""
        with Celery(broker=self.redis_url, fixups=[], set_as_current=False) as app:
            app.conf.broker_transport_options = {"global_keyprefix": "flexledger:"}
            with app.connection_for_write() as connection:
                app.send_task(f"flexledger.{task}", queue=queue, connection=connection, ignore_result=True)

    def stop(self):
        if self.observer:
            self.observer.close()
        for name, service in reversed(self.services.items()):
            if service.is_alive() and name == POSTGRESQL:
                service.process.send_signal(signal.SIGQUIT)  # Unlike a kill, this frees its shared memory.
                service.process.wait()
            elif service.is_alive():
                service.kill()

    def last_words(self):
        logs = (service.log for service in self.services.values() if service.log.exists())
        return "\n".join(f"== {log}\n{log.read_text()[-2_000:]}" for log in logs)
