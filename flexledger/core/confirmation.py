"""Asking "are you sure?" about input that the rules allow, but that is more often a slip."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

from flexledger.core.errors import Problem, Refusal


class Unlikely(Refusal):
    """The same request is carried out once each of these problems has been confirmed."""

    code = "needs-confirmation"

    @property
    def answer(self) -> str:
        """What to give `Confirmed.by` when the person agrees."""
        return " ".join(map(_key, self.problems))


def _key(doubt: Problem) -> str:
    return hashlib.sha256(f"{doubt.rule}\n{doubt.cause}".encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Confirmed:
    """The doubts that a person has read and accepted.

    A doubt is known by its words, so those should quote the doubtful value: then changing the value asks again.
    """

    keys: frozenset[str] = frozenset()
    is_everything: bool = False
    only_checks: bool = False
    """For a dry run. `require` then raises even with no doubts, and so stops an operation before it stores anything."""

    @classmethod
    def by(cls, answer: str) -> "Confirmed":
        return cls(frozenset(answer.split()))

    def require(self, doubts: Iterable[Problem]) -> None:
        """Call it once, after every refusal and before storing, so that the person is asked once and not in vain."""
        asked = Unlikely(doubts)
        if self.only_checks or not (self.is_everything or self.keys.issuperset(map(_key, asked.problems))):
            raise asked


UNCONFIRMED = Confirmed()
ONLY_CHECKING = Confirmed(only_checks=True)
ALL_CONFIRMED = Confirmed(is_everything=True)
"""For a caller that has no person to ask."""
