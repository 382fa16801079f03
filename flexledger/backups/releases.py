"""A release's tables, which are known by the migrations that made them."""

from collections.abc import Set

from django.apps import apps
from django.apps.registry import Apps
from django.core.management.sql import emit_post_migrate_signal, emit_pre_migrate_signal
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

from flexledger.backups import tables
from flexledger.core.errors import Refusal

Migrations = Set[tuple[str, str]]


def known() -> Migrations:
    return set(MigrationLoader(None).graph.nodes)


def applied() -> Migrations:
    found = set(MigrationRecorder(connection).applied_migrations())
    if found - known():
        raise Refusal("the database was made by a later release of Flexledger; upgrade this one")
    return found


def models_at(migrations: Migrations) -> Apps:
    return apps if migrations == known() else MigrationLoader(None).project_state(sorted(migrations)).apps


def make_tables(migrations: Migrations) -> None:
    """Give a database that holds nothing the tables of this release or of an earlier one."""
    if (present := applied()) - migrations:
        cascade = " CASCADE" if connection.vendor == "postgresql" else ""
        with connection.cursor() as cursor:
            for name in tables.stored(models_at(present)):
                cursor.execute(f"DROP TABLE {connection.ops.quote_name(name)}{cascade}")
        MigrationRecorder(connection).flush()
    _migrate(migrations)


def upgrade() -> None:
    """Even with nothing to migrate, this installs the log's triggers and this release's permissions and roles."""
    _migrate(known())
    emit_post_migrate_signal(0, False, connection.alias)


def _migrate(migrations: Migrations) -> None:
    executor = MigrationExecutor(connection, _as_if_committed)
    steps = executor.migration_plan(executor.loader.graph.leaf_nodes())
    if plan := [step for step in steps if (step[0].app_label, step[0].name) in migrations]:
        emit_pre_migrate_signal(0, False, connection.alias, plan=plan)
        executor.migrate(None, plan=plan)


def _as_if_committed(action: str, *_: object) -> None:
    """A migration expects its own commit, which on PostgreSQL runs the waiting checks and defers all keys again."""
    if action == "apply_success" and connection.vendor == "postgresql":
        connection.check_constraints()
