"""Stopping a piece of work at a chosen query or commit, or letting a rival in between two of its transactions."""

from contextlib import ExitStack, suppress
from unittest.mock import patch

from django.db import connections
from django.db.transaction import Atomic

_BOOKKEEPING = ("BEGIN", "SAVEPOINT", "RELEASE", "ROLLBACK", "SET ")


class Killed(BaseException):
    """Not an `Exception`, since a process that is killed gets no chance to handle it."""


class _Fuse:
    def __init__(self, place, number):
        self.place, self.left, self.is_blown = place, number, False

    def passes(self, place):
        if place == self.place:
            self.left -= 1
            self.is_blown |= not self.left
        return not self.is_blown

    def query(self, execute, sql, *arguments):
        if not str(sql).startswith(_BOOKKEEPING) and not self.passes("at a query"):
            raise Killed
        return execute(sql, *arguments)


def crashes(world, work, *, what):
    """Do the work, killing it at a random point if it gets that far. Say whether it was killed."""
    place = world.luck.choice(["at a query", "before a commit", "after a commit"])
    most = 80 if place == "at a query" else 5
    fuse, database = _Fuse(place, int(most ** world.luck.random())), connections["default"]
    real_commit = database.commit

    def commit():
        if not fuse.passes("before a commit"):
            database.rollback()
            raise Killed
        real_commit()
        if not fuse.passes("after a commit"):
            raise Killed

    with ExitStack() as stack:
        stack.enter_context(suppress(Killed))
        stack.enter_context(database.execute_wrapper(fuse.query))
        stack.enter_context(patch.object(database, "commit", commit))
        work()
    if fuse.is_blown:
        world.note(f"{what} killed {place}")
    return fuse.is_blown


def race(world, work, rival, *, what):
    """Do the work, pausing it before one of its transactions while the rival runs from start to finish."""
    left, real_enter = int(5 ** world.luck.random()), Atomic.__enter__

    def enter(atomic):
        nonlocal left
        if not connections["default"].in_atomic_block:
            left -= 1
            if not left:
                world.note(f"{what} overtaken")
                rival()
        real_enter(atomic)

    with patch.object(Atomic, "__enter__", enter):
        work()
