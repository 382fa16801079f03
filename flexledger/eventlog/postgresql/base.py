"""The connection. Django finds it by this module's name."""

from collections.abc import Callable
from typing import Any

import psycopg
from django.core.signals import request_started
from django.db import connection
from django.db.backends.postgresql import base
from django.dispatch import receiver

from flexledger.eventlog.postgresql import silence

# Without these, each end takes over two hours to notice that the other has vanished.
CLIENT_LIMITS = {
    "connect_timeout": 10,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 12,
    "tcp_user_timeout": 30_000,
}
_IDLE, _CHECK, _STATEMENT = (
    "idle_in_transaction_session_timeout",
    "client_connection_check_interval",
    "statement_timeout",
)
SERVER_LIMITS = {
    "tcp_keepalives_idle": 4,
    "tcp_keepalives_interval": 2,
    "tcp_keepalives_count": 3,
    "tcp_user_timeout": 10_000,
    _IDLE: 10_000,
    _CHECK: 2_000,
    _STATEMENT: 60_000,
}
"""Keepalives are in seconds, and the rest in milliseconds. Only a web request's statements are limited."""

# The operator's own are those set in the address, or for the role or the database. The server's file does not count,
# since hosted services fill that with limits of a day.
_ABOUT_SESSION = """
    SELECT pg_backend_pid(), version(), json_object_agg(name, setting) FROM pg_settings
    WHERE name = ANY(%s) AND source IN ('client', 'user', 'database', 'database user')
"""


class DatabaseWrapper(base.DatabaseWrapper):
    serves_requests = False
    is_pooled = False
    """Whether each transaction may be given a different session, in which nothing can then be kept."""
    _limits: dict[str, int]
    _patience_ms: int
    _watch: silence.Watch | None = None

    def get_connection_params(self) -> dict[str, Any]:
        return CLIENT_LIMITS | super().get_connection_params()

    def init_connection_state(self) -> None:
        with self.wrap_database_errors:
            super().init_connection_state()
            pid, version, chosen = self.connection.execute(_ABOUT_SESSION, [list(SERVER_LIMITS)]).fetchone()
            # A pooler makes up the process id that it gives a client, since the client has no one process.
            self.is_pooled = bool(self.settings_dict.get("IS_POOLED")) or pid != self.connection.info.backend_pid
            self._patience_ms = int((SERVER_LIMITS | (chosen or {}))[_IDLE])
            left_out = set(chosen or ())
            if "linux" not in version:  # On some other systems, the server refuses it.
                left_out.add(_CHECK)
            if not self.serves_requests:
                left_out.add(_STATEMENT)
            self._limits = {name: value for name, value in SERVER_LIMITS.items() if name not in left_out}
            if not self.is_pooled:
                self._set_limits("SESSION")
        if self.is_pooled and _STATEMENT in self._limits and self._limit_statement not in self.execute_wrappers:
            self.execute_wrappers.insert(0, self._limit_statement)  # Django takes its own off the end.

    def _set_limits(self, scope: str) -> None:
        self.connection.execute(";".join(f"SET {scope} {name} = {value}" for name, value in self._limits.items()))

    def _limit_statement(self, execute: Callable[..., Any], sql: str, params: Any, many: bool, context: Any) -> Any:
        """Statements that are sent together are one transaction, so a pooler gives them one session."""
        if many or not self.autocommit or _STATEMENT not in self._limits:
            return execute(sql, params, many, context)
        result = execute(f"SET LOCAL {_STATEMENT} = {self._limits[_STATEMENT]}; {sql}", params, many, context)
        context["cursor"].nextset()
        return result

    def _set_autocommit(self, autocommit: bool) -> None:
        """Django turns this off as each transaction begins, and on again when it has ended."""
        self._stop_watching()
        super()._set_autocommit(autocommit)  # type: ignore[misc]
        if autocommit:
            return
        if self.is_pooled:
            try:
                with self.wrap_database_errors:
                    self._set_limits("LOCAL")
            except BaseException:
                self.close()  # Django does not know that a transaction has begun, and so would never end it.
                raise
        self._watch = silence.Watch(self.connection, self.get_connection_params, patience_ms=self._patience_ms)

    def _stop_watching(self) -> None:
        if self._watch:
            self._watch.stop()
            self._watch = None

    def _close(self) -> None:
        self._stop_watching()
        super()._close()  # type: ignore[misc]

    def fetch_in_binary(self, sql: str, params: list[Any]) -> list[tuple[Any, ...]]:
        """For a query of bounded size. Django's cursors take bytes as hexadecimal text, which doubles our work."""
        with self.cursor() as usual:
            if self.execute_wrappers:  # They make a request give way to dispatch, and limit it behind a pooler.
                usual.execute(sql, params)
                return list(usual.fetchall())
            with self.wrap_database_errors, psycopg.Cursor(self.connection) as cursor:
                return cursor.execute(sql.encode(), params, binary=True).fetchall()

    def chunked_cursor(self) -> Any:
        """The server's cursor belongs to a session. Inside a transaction it is safe, so a backup is still streamed."""
        self.close_if_health_check_failed()
        self.ensure_connection()
        return self.cursor() if self.is_pooled and self.autocommit else super().chunked_cursor()


@receiver(request_started)
def _note_request(**_: Any) -> None:
    """Each thread has its own connection, and a web server's threads do nothing else."""
    own: Any = connection
    own.serves_requests = True
