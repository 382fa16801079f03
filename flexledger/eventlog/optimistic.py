"""Calculating with no lock held, and writing the outcome only if nothing that it rests on has moved."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from flexledger.core.errors import Busy, Conflict, Refusal
from flexledger.eventlog import log
from flexledger.eventlog.schema import Event, ProviderEvent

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


class _Overtaken(Exception):
    """Undoing the attempt lets go of the lock, which a transaction around it would otherwise keep for the next."""


def record(
    keys: Sequence[K], calculate: Callable[[Sequence[K]], Iterable[Commit[K, R]]], *, giving_up: Refusal
) -> list[R]:
    """Give what each commit's `write` gave. The keys of a commit whose inputs moved are calculated again."""
    written = []
    for _ in range(ATTEMPTS):
        overtaken: list[K] = []
        for commit in calculate(keys):
            with suppress(_Overtaken), log.locked(log.MARKET):
                if commit.has_moved():
                    overtaken += commit.keys
                    raise _Overtaken
                written.append(commit.write())
        if not (keys := overtaken):
            return written
    raise giving_up


class Checked(NamedTuple, Generic[R]):
    """A request that a snapshot allowed. Both functions run under the market's lock, so must be quick."""

    has_moved: Callable[[], bool]
    write: Callable[[], R]


def record_one(check: Callable[[int], Checked[R]]) -> R:
    """`check` reads one snapshot, and is given the market's position in it. If it refuses, no lock is ever taken."""

    def calculate(keys: Sequence[int]) -> list[Commit[int, R]]:
        with log.snapshot():
            return [Commit(keys, *check(*log.heads(log.MARKET)))]

    return record([0], calculate, giving_up=Busy("other changes kept overtaking this one; send it again"))[0]


def has_moved_for(provider_id: int, kinds: Sequence[type[Event]], *, since: int) -> bool:
    """Whether one of these events has come, other than about another provider."""
    if log.heads(log.MARKET) == [since]:
        return False
    own = [kind for kind in kinds if issubclass(kind, ProviderEvent)]
    common = [kind for kind in kinds if kind not in own]
    return log.any_since(since, own, provider_id=provider_id) or (bool(common) and log.any_since(since, common))
