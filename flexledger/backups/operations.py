"""Making a backup, and restoring one."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.core.exceptions import ValidationError
from django.db import DataError, IntegrityError, connection, transaction
from django.utils.crypto import salted_hmac

from flexledger.backups import archive, recovery, releases, tables
from flexledger.backups.archive import Archive, Manifest, Rows, bad
from flexledger.core.errors import Refusal
from flexledger.core.inputs import checked
from flexledger.eventlog import anchors, log, verification
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.events import Head
from flexledger.eventlog.models import Chain, Record
from flexledger.eventlog.operations import rebuild
from flexledger.eventlog.verification import Progress


class DatabaseInUse(Refusal):
    code = "database-in-use"


def _quiet(done: int, total: int) -> None:
    pass


def secret_mark() -> str:
    return salted_hmac("flexledger.backups", "", algorithm="sha256").hexdigest()[:8]


def _counted(batches: Iterable[Rows], manifest: Manifest, progress: Progress) -> Iterator[Rows]:
    done, total = 0, sum(table.rows for table in manifest.tables.values())
    for batch in batches:
        yield batch
        done += len(batch.values)
        progress(done, total)


@checked
def back_up(
    *, path: Path, verify: bool = True, now: datetime, verifying: Progress = _quiet, copying: Progress = _quiet
) -> Manifest:
    """One snapshot, which holds up no writer. The database may be an earlier release's, and is not migrated."""
    archive.refuse_to_replace(path)
    with log.snapshot():
        if not (migrations := releases.applied()):
            raise Refusal("the database has no tables: check FLEXLEDGER_HOME and DATABASE_URL")
        if verify:
            verification.verify(progress=verifying)
        kept = tables.kept(releases.models_at(migrations))
        manifest = Manifest(
            made_at=now,
            migrations=sorted(migrations),
            heads=[Head(chain.id, chain.position, bytes(chain.hash).hex()) for chain in Chain.objects.order_by("id")],
            tables={name: tables.describe(model) for name, model in kept.items()},
            secret_mark=secret_mark(),
        )
        batches = (batch for model in kept.values() for batch in tables.read(model))
        archive.write(path, manifest, _counted(batches, manifest, copying))
    return manifest


def _refuse_if_later(source: Archive) -> None:
    if unknown := set(source.manifest.migrations) - releases.known():
        later = ".".join(min(unknown))
        raise bad(source.path, f"was made by a later release of Flexledger, which has {later}; upgrade this one")


@checked
def check(*, path: Path) -> Manifest:
    """All that can be known without a database."""
    with archive.opened(path) as source:
        _refuse_if_later(source)
        return source.manifest


@checked
def restore(
    *,
    path: Path,
    heads: Sequence[anchors.Anchor] = (),
    is_lossless: bool = False,
    now: datetime,
    loading: Progress = _quiet,
    rebuilding: Progress = _quiet,
) -> Manifest:
    """One transaction, tables and all. The log must reach `heads`, which were kept apart from the file.

    `is_lossless` is the operator's word that nothing was written after the backup.
    """
    # SQLite can alter tables in a transaction only if its checks were off before that began. They are made by hand.
    with archive.opened(path) as source, connection.constraint_checks_disabled():
        _refuse_if_later(source)
        try:
            with transaction.atomic():
                _refuse_if_in_use()
                releases.make_tables(set(source.manifest.migrations))
                _fill(source, loading)
                ContentType.objects.clear_cache()
                releases.upgrade()
                rebuild(progress=rebuilding)  # It checks every hash and seal as it goes.
                own = [anchors.Anchor(head.hash, head.chain, head.position) for head in source.manifest.heads]
                anchors.check([*own, *heads])
                if not is_lossless:
                    recovery.recover(backed_up_at=source.manifest.made_at, by=Actor.command("restore"), now=now)
                connection.check_constraints()
                if connection.vendor == "postgresql":
                    with connection.cursor() as cursor:
                        cursor.execute("ANALYZE")
        finally:
            ContentType.objects.clear_cache()
        return source.manifest


def _refuse_if_in_use() -> None:
    present = connection.introspection.table_names()
    for model, what in ((Record, "events"), (User, "staff")):
        if (table := model._meta.db_table) not in present:
            continue
        if connection.vendor == "postgresql":
            with connection.cursor() as cursor:
                cursor.execute(f"LOCK TABLE {table} IN EXCLUSIVE MODE")  # So that it stays empty.
        if model._default_manager.exists():
            raise DatabaseInUse(
                f"the database already has {what}, and a restore replaces nothing: "
                "point FLEXLEDGER_HOME at a new folder, or DATABASE_URL at a new database"
            )


def _fill(source: Archive, progress: Progress) -> None:
    listed, kept = source.manifest.tables, tables.kept(releases.models_at(set(source.manifest.migrations)))
    for name, model in kept.items():
        if name not in listed or sorted(listed[name].columns) != sorted(tables.columns(model)):
            raise bad(source.path, f"does not have the table {name} as its release made it")
    with connection.cursor() as cursor:
        # Migrating has made permissions and roles, under other ids than the backup's.
        for name in kept.keys() - {Record._meta.db_table}:
            cursor.execute(f"DELETE FROM {connection.ops.quote_name(name)}")
    loaded: Counter[str] = Counter()
    place = ""
    try:
        for batch in _counted(source.batches(), source.manifest, progress):
            place = f" in {batch.table}"
            if batch.table in kept:  # Otherwise, it has since become a read model.
                tables.load(kept[batch.table], listed[batch.table].columns, batch.values)
            loaded[batch.table] += len(batch.values)
        place = ""
        connection.check_constraints()
    except (DataError, IntegrityError, ValidationError, ValueError, TypeError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        raise bad(source.path, f"has a row{place} that this database cannot hold: {cause}") from None
    for name, model in kept.items():
        if loaded[name] != listed[name].rows:
            raise bad(source.path, f"has {loaded[name]:,} rows of {name}, but lists {listed[name].rows:,}")
        tables.continue_ids(model, listed[name].last_id)
