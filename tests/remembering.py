"""Steps that many tests begin with are really taken once in a run. After that, what they did is put back.

A step is put back only if everything before it in the test was the same too: the same steps with the same arguments,
at the same times, with no other write, changed setting or `monkeypatch`. A test that commits takes every step itself,
and so does one marked `afresh`, which is for watching a step in some other way.

What is put back is the rows, the clock, the result, and the attributes that the step set on its first argument.
"""

import io
import pickle
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps

import time_machine
from django.core.cache import cache
from django.core.signals import setting_changed
from django.db import connection
from django.test import Client

from tests import rows

_WATCHERS = {"transactional_db", "live_server", "mailoutbox", "caplog", "capsys", "django_capture_on_commit_callbacks"}


@dataclass
class State:
    """The database after some steps, and the steps that have been taken from there."""

    tables: dict
    changes: list = field(default_factory=list)
    outcome: bytes = b""
    moved_to: float | None = None
    following: dict = field(default_factory=dict)


class Trail:
    """Where the running test has got to. `state` is None once it has left the known steps."""

    start = state = test = None

    def leave(self, **_):
        self.state = None

    def watch(self, execute, sql, *arguments):
        if self.state and not (isinstance(sql, str) and sql.startswith(("SELECT", "(SELECT", "SAVEPOINT", "RELEASE"))):
            self.leave()
        return execute(sql, *arguments)

    @property
    def is_patched(self):
        return "monkeypatch" in self.test.funcargs and any(vars(self.test.funcargs["monkeypatch"]).values())


_trail = Trail()
setting_changed.connect(_trail.leave)


@contextmanager
def following(test):
    if test.get_closest_marker("afresh") or _WATCHERS & set(test.fixturenames) or not connection.in_atomic_block:
        yield
        return
    if (tables := rows.read()) != (_trail.start and _trail.start.tables):
        _trail.start = State(tables)
    _trail.state, _trail.test = _trail.start, test
    with connection.execute_wrapper(_trail.watch):
        yield
    _trail.leave()


def _client(kind, attributes):
    client = kind.__new__(kind)
    Client.__init__(client)
    vars(client).update(attributes)
    return client


class _Pickler(pickle.Pickler):
    """The clock, and the object that takes the step, belong to each test."""

    subject = None

    def persistent_id(self, value):
        if isinstance(value, time_machine.TimeMachineFixture):
            return "clock"
        return "subject" if value is self.subject and value is not None else None

    def reducer_override(self, value):
        if not isinstance(value, Client):
            return NotImplemented
        kept = {name: each for name, each in vars(value).items() if name in ("defaults", "user")}
        return _client, (type(value), kept)


def _pickled(value, *, subject=None, as_key=False):
    pickler = _Pickler(file := io.BytesIO())
    # Without its memo, a pickle depends on values alone, and not on which of them are one object.
    pickler.subject, pickler.fast = subject, as_key
    pickler.dump(value)
    return file.getvalue()


def _now():
    return time.time() if time_machine.escape_hatch.is_travelling() else None


def _take(step, arguments, options, *, before, subject):
    began_at, had = _now(), dict(vars(subject)) if subject else {}
    result = step(*arguments, **options)
    has = vars(subject) if subject else {}
    attributes = {name: value for name, value in has.items() if name not in had or had[name] is not value}
    tables, outcome = rows.read(), _pickled((result, attributes), subject=subject)
    return result, State(tables, rows.changes(before.tables, tables), outcome, None if _now() == began_at else _now())


def _put_back(state, subject):
    rows.apply(state.changes)
    unpickler = pickle.Unpickler(io.BytesIO(state.outcome))
    unpickler.persistent_load = lambda name: subject if name == "subject" else subject.clock
    result, attributes = unpickler.load()
    if subject:
        vars(subject).update(attributes)
        if state.moved_to:
            subject.clock.move_to(state.moved_to, tick=False)
    return result


def remembered(step):
    """For a function, or a method of `Gateway`, that changes only the database, the clock and `self`."""

    @wraps(step)
    def take_or_put_back(*arguments, **options):
        before = _trail.state
        _trail.leave()
        if before is None or _trail.is_patched:
            return step(*arguments, **options)
        try:
            key = step, _now(), _pickled((arguments, options), as_key=True)
        except (pickle.PicklingError, AttributeError, TypeError, ValueError):
            return step(*arguments, **options)
        subject = arguments[0] if arguments and hasattr(arguments[0], "clock") else None
        if key in before.following:
            result = _put_back(before.following[key], subject)
        else:
            result, before.following[key] = _take(step, arguments, options, before=before, subject=subject)
        cache.clear()  # Rate limits must not depend on which test came first.
        _trail.state = before.following[key]
        return result

    return take_or_put_back
