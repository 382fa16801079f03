"""Calculating with no lock held, and writing the outcome only if nothing that it rests on has moved."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from flexledger.core.errors import Conflict
from flexledger.eventlog import log

ATTEMPTS = 5

K = TypeVar("K")
R = TypeVar("R")


class InputsKeepMoving(Conflict):
    code = "inputs-keep-moving"


@dataclass(frozen=True)
class Commit(Generic[K, R]):
    """What to record for some of the things asked about. Both functions run under the market's lock."""

    keys: Sequence[K]
    has_moved: Callable[[], bool]
    write: Callable[[], R]


def record(
    keys: Sequence[K], calculate: Callable[[Sequence[K]], Iterable[Commit[K, R]]], *, giving_up: Conflict
) -> list[R]:
    """Give what each commit's `write` gave. The keys of a commit whose inputs moved are calculated again."""
    written = []
    for _ in range(ATTEMPTS):
        overtaken: list[K] = []
        for commit in calculate(keys):
            with log.locked(log.MARKET):
                if commit.has_moved():
                    overtaken += commit.keys
                else:
                    written.append(commit.write())
        if not (keys := overtaken):
            return written
    raise giving_up
