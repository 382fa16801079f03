import errno
import os
import re

import pytest
from django.apps import apps
from django.contrib.auth.models import User
from django.db import connection
from django.test import Client

from flexledger.backups import archive, operations, tables
from flexledger.core.errors import Refusal
from flexledger.eventlog import triggers
from flexledger.eventlog.models import Record
from flexledger.eventlog.readmodels import read_models
from flexledger.eventlog.verification import LogDamaged
from flexledger.metering.models import FileChunk
from tests import market, tampering
from tests.access.people import Person, code_for, create_admin
from tests.backups.losing import lose_everything
from tests.billing import words_in
from tests.commands import run


def every_row():
    found = {name: model for name, model in tables.stored(apps).items() if name != "django_session"}
    return {name: list(model._base_manager.order_by("pk").values()) for name, model in found.items()}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "portal.backup"


def test_a_restore_gives_back_every_row_and_the_portal_carries_on(gateway, after_everything, path):
    north, _ = after_everything
    User.objects.create_user("clerk", password="a password for tests")
    last_id = User.objects.create_user("deleted").pk
    User.objects.filter(pk=last_id).delete()
    before, pdf = every_row(), north.call("get", f"invoices/{north.invoice}/pdf/").getvalue()
    heads = run("backup", path).splitlines()[:-1]
    assert (heads, path.stat().st_mode & 0o777) == (run("verify_log").splitlines()[:-1], 0o600)
    rebuilt = {model._meta.db_table for model in read_models()}
    left_out = set(connection.introspection.table_names()) - operations.check(path=path).tables.keys() - rebuilt
    copies = {"background_answerchunk", "background_keptchunk", "background_keptfile"}
    assert left_out == {"access_membersession", "django_session", "django_migrations", "timekeeping_clock", *copies}

    lose_everything()
    footer = re.search(r"Market log at position [\d,]+: \w+", words_in(pdf))[0]
    assert run("restore", path, "--head", footer, "--lossless").splitlines()[:-1] == heads
    assert every_row() == before
    assert triggers.missing() == []
    assert north.call("get", f"invoices/{north.invoice}/pdf/").getvalue() == pdf
    assert User.objects.get(username="clerk").check_password("a password for tests")
    assert User.objects.create_user("new").pk == last_id + 1
    north.ok("post", "users/", {"name": "Day desk", "email": "day@north.example"})
    assert Client().get("/api/v1/users/").status_code == 401


def test_after_a_restore_staff_still_owe_their_codes_and_links_and_lock_outs_stand(db, path):
    market.load()
    (chief := Person("chief")).accept(create_admin("chief"))
    link, stranger = create_admin("deputy"), Person("stranger")
    for _ in range(5):
        stranger.give_password()
    before = every_row()
    run("backup", path)
    lose_everything()
    run("restore", path, "--lossless")
    assert every_row() == before
    chief.give_password()
    assert not chief.is_in
    chief.give_code(code_for(chief.key, ahead=30))
    assert chief.is_in
    assert (Client().get(link).status_code, stranger.give_password().status_code) == (200, 429)


def rewritten(path, change):
    """A file with a right checksum, whose manifest or rows are wrong."""
    with archive.opened(path) as source:
        manifest, batches = source.manifest, {batch.table: batch for batch in source.batches()}
    change(manifest, batches)
    archive.write(other := path.with_name("rewritten"), manifest, batches.values())
    content = other.read_bytes()
    other.unlink()
    return content


def test_a_restore_that_is_refused_says_why_and_stores_nothing(db, path):
    market.busy_market()
    run("backup", path)
    whole, before = path.read_bytes(), every_row()
    with pytest.raises(operations.DatabaseInUse, match="already has events"):
        run("restore", path)
    assert every_row() == before

    def edit_an_event(manifest, batches):
        batches["eventlog_event"].values[2][manifest.tables["eventlog_event"].columns.index("actor")] = "staff:9"

    cases = [
        (b"", "is cut short"),
        (whole[:-1], "is cut short"),
        (whole[: len(whole) // 2], "is cut short"),
        (whole[:200] + bytes([whole[200] ^ 1]) + whole[201:], "does not match its checksum"),
        (b"SQLite format 3\0" + bytes(100), "is not a file that the backup command made"),
        (whole.replace(b"format 1", b"format 2", 1), "format of a later release"),
        (rewritten(path, lambda m, b: m.migrations.append(("trades", "0099_new"))), "later release.*trades.0099_new"),
        (rewritten(path, lambda m, b: m.tables.pop("registry_apikey")), "does not have the table registry_apikey"),
        (rewritten(path, lambda m, b: b.pop("registry_apikey")), "has 0 rows of registry_apikey, but lists 1"),
        (rewritten(path, lambda m, b: b["registry_apikey"].values[0].pop()), "has a row in registry_apikey"),
        (rewritten(path, edit_an_event), "market, position 3: does not match its hash"),
    ]
    market.key_for("south")
    later = run("verify_log").splitlines()[0]
    lose_everything()
    for content, cause in cases:
        path.write_bytes(content)
        with pytest.raises(Refusal, match=cause):
            run("restore", path)
    path.write_bytes(whole)
    with pytest.raises(LogDamaged, match="the chain has been cut short"):
        run("restore", path, "--head", later)
    assert "The file is whole" in run("restore", path, "--check")
    assert not any(every_row().values())
    User.objects.create_user("first")
    with pytest.raises(operations.DatabaseInUse, match="already has staff"):
        run("restore", path)


def test_a_backup_is_of_one_moment_and_holds_up_no_writer(committed_db, path):
    market.load()
    events, keys = Record.objects.count(), []

    def write_meanwhile(done, total):
        keys.extend([] if keys else market.at_once(lambda: market.key_for("north")))

    operations.back_up(path=path, now=market.NOW, copying=write_meanwhile)
    with archive.opened(path) as source:
        rows = {batch.table: len(batch.values) for batch in source.batches()}
    assert (rows["eventlog_event"], "registry_apikey" in rows, Record.objects.count()) == (events, False, events + 1)


def test_a_backup_that_fails_leaves_no_file_and_none_is_ever_replaced(db, path, monkeypatch):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    market.load()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_room)
        with pytest.raises(Refusal, match="cannot be written: No space left"):
            run("backup", path)
    tampering.lift_triggers()
    Record.objects.filter(position=2).update(actor="staff:9")
    with pytest.raises(LogDamaged):
        run("backup", path)
    assert list(path.parent.iterdir()) == []
    run("backup", path, "--no-verify")
    with pytest.raises(Refusal, match="already exists"):
        run("backup", path, "--no-verify")


def test_large_rows_are_read_a_few_at_a_time(db, monkeypatch):
    monkeypatch.setattr(tables, "_BYTES_AT_ONCE", 2_500)
    for _ in range(5):
        FileChunk.objects.create(file_id=1, deflated=bytes(1_000), written_at=market.NOW)
    assert [len(batch.values) for batch in tables.read(FileChunk)] == [2, 2, 1]
