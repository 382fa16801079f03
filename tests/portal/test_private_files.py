import os
import sqlite3
from contextlib import closing

import pytest

from tests.journeys.conftest import Portal


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def open_to_others(folder):
    return sorted(path.name for path in folder.iterdir() if path.stat().st_mode & 0o077 and path.stat().st_size)


@pytest.mark.once
def test_only_its_owner_can_read_the_embedded_database_even_in_a_folder_that_was_already_there(tmp_path, usual_umask):
    portal, home = Portal(tmp_path), tmp_path / "home"
    for name in ("DATABASE_URL", "REDIS_URL"):
        portal.env.pop(name, None)
    home.mkdir(mode=0o755)
    (home / "secret").touch()
    portal.run("migrate", "contenttypes")
    assert open_to_others(home) == []

    # As an earlier release left them, with its portal still running.
    with closing(sqlite3.connect(home / "flexledger.sqlite3")) as running:
        running.execute("CREATE TABLE written (x)")
        for path in home.iterdir():
            path.chmod(0o644)
        assert open_to_others(home) == [*(f"flexledger.sqlite3{end}" for end in ("", "-shm", "-wal")), "secret"]
        portal.run("showmigrations", "contenttypes")
        assert open_to_others(home) == []
