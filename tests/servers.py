"""A real connection pooler and a really full disk, for tests and benchmarks. Each lasts as long as its block."""

import errno
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

MIB = 2**20
PGBOUNCER = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")


class CannotRunHere(Exception):
    pass


@contextmanager
def pgbouncer(database_url, *, sessions=4):
    """Give the same database's address through PgBouncer in transaction mode, with no options.

    Sessions are handed out in turn, so whatever a client leaves in one is not there for its next transaction.
    """
    if not PGBOUNCER:
        raise CannotRunHere("needs pgbouncer")
    server = urlsplit(database_url)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    pooled = f"postgresql://{server.username}@127.0.0.1:{port}{server.path}"
    password = f"password={server.password}" if server.password else ""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        (config := Path(folder, "pgbouncer.ini")).write_text(
            f"[databases]\n* = host={server.hostname} port={server.port or 5432} user={server.username} {password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            f"pool_mode = transaction\nserver_round_robin = 1\ndefault_pool_size = {sessions}\nmax_client_conn = 500\n"
        )
        user = ["-u", "nobody"] if os.getuid() == 0 else []  # It will not run as root.
        process = subprocess.Popen([PGBOUNCER, *user, config], stdout=log, stderr=log)
        try:
            while not _open_sessions(pooled, sessions):
                assert process.poll() is None, (log.seek(0), log.read())
                time.sleep(0.05)
            yield pooled
        finally:
            process.kill()
            process.wait()


def _open_sessions(url, count):
    """A pool that has only ever needed one session would hide every fault."""
    try:
        socket.create_connection(("127.0.0.1", urlsplit(url).port)).close()
    except OSError:
        return False
    clients = [psycopg.connect(url) for _ in range(count)]
    for client in clients:
        client.execute("SELECT 1")
    for client in clients:
        client.commit()
        client.close()
    return True


class Disk:
    def __init__(self, path, size):
        self.path, self._size = path, size

    def fill(self):
        assert self.path.is_mount(), "only the test's own disk may be filled"
        with (self.path / "filler").open("ab", buffering=0) as filler:
            try:
                for _ in range(self._size // MIB + 2):
                    filler.write(bytes(MIB))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
        assert shutil.disk_usage(self.path).free == 0

    def make_room(self):
        (self.path / "filler").unlink(missing_ok=True)


@contextmanager
def small_disk(*, mib):
    """A file system of its own, in memory."""
    with tempfile.TemporaryDirectory(prefix="flexledger-disk-") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", f"size={mib}m", "tmpfs", folder]
        if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
            raise CannotRunHere("needs the right to mount a file system")
        try:
            yield Disk(Path(folder), mib * MIB)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def moved_to(disk, *, server_url, database):
    """Keep an idle PostgreSQL database's tables on the disk. Afterwards it is moved back.

    The write-ahead log stays where it was, since PostgreSQL stops altogether when it cannot write that.
    """
    name = f"on_{database}"
    (folder := disk.path / name).mkdir(mode=0o700)
    with psycopg.connect(server_url, autocommit=True) as admin:
        try:
            owner = os.stat(admin.execute("SHOW data_directory").fetchone()[0])
            os.chown(folder, owner.st_uid, owner.st_gid)
            admin.execute(f"CREATE TABLESPACE {name} LOCATION '{folder}'")
        except (OSError, psycopg.Error) as error:
            raise CannotRunHere(f"needs a superuser of a PostgreSQL that shares this file system: {error}") from None
        try:
            admin.execute(f"ALTER DATABASE {database} SET TABLESPACE {name}")
            yield
        finally:
            disk.make_room()
            admin.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [database])
            admin.execute(f"ALTER DATABASE {database} SET TABLESPACE pg_default")
            admin.execute(f"DROP TABLESPACE {name}")


def enter_or_skip(stack, server):
    import pytest  # The benchmarks do without it.

    try:
        return stack.enter_context(server)
    except CannotRunHere as why:
        pytest.skip(str(why))
