"""Refusals: what the portal says when it will not act, with the place and the cause of each problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

MAX_PROBLEMS_LISTED = 1_000


@dataclass(frozen=True)
class Problem:
    place: str
    cause: str
    rule: str = ""
    """The stable name of the market rule that was broken, if one was."""

    def __str__(self) -> str:
        cause = f"{self.cause} (rule: {self.rule})" if self.rule else self.cause
        return f"{self.place}: {cause}" if self.place else cause

    def within(self, source: str) -> "Problem":
        return Problem(f"{source}, {self.place}" if self.place else source, self.cause, self.rule)


class Refusal(Exception):
    """The request was not carried out, and nothing was stored. `code` is stable, for programs."""

    code = "refused"
    columns: Sequence[Any] = ()
    """If it is of a meter file whose columns were found, a `ColumnGuess` for each, so that they can be named."""

    def __init__(self, problems: str | Iterable[Problem], *, unlisted: int = 0) -> None:
        found = iter([Problem("", problems)] if isinstance(problems, str) else problems)
        self.problems = list(islice(found, MAX_PROBLEMS_LISTED))
        self.unlisted = unlisted + sum(1 for _ in found)
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems]
        if self.unlisted:
            lines.append(f"and {self.unlisted:,} more")
        return "\n".join(lines)

    def within(self, source: str) -> "Refusal":
        """The same refusal, with each place set inside a file or other source."""
        self.problems = [problem.within(source) for problem in self.problems]
        return self


class InvalidInput(Refusal):
    code = "invalid-input"


class Unclear(InvalidInput):
    """A file could be read in more than one way. The message names the option that decides."""

    code = "unclear-file"


class RuleBroken(Refusal):
    """The request is well formed, but the market's rules forbid it. Each problem names its rule."""

    code = "rule-broken"


def broken(rule: str, cause: str, place: str = "") -> RuleBroken:
    return RuleBroken([Problem(place, cause, rule)])


def refuse_if_any(problems: Iterable[Problem]) -> None:
    if found := list(problems):
        raise RuleBroken(found)


class TooLarge(Refusal):
    code = "too-large"


class TooMany(Refusal):
    """Past a limit of rate."""

    code = "throttled"

    def __init__(self, cause: str, *, wait_seconds: int) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


class Busy(Refusal):
    """The portal could not get to the request in time. The same request may well succeed after the wait."""

    code = "busy"

    def __init__(self, cause: str, *, wait_seconds: int = 1) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


class Unknown(Refusal):
    """There is no such record. Another provider's record is unknown too."""

    code = "not-found"


class NotAllowed(Refusal):
    """The key that was sent lacks a scope."""

    code = "insufficient-scope"


class AccessUnchecked(NotAllowed):
    code = "access-unchecked"


class Conflict(Refusal):
    """The request disagrees with what is already stored."""

    code = "conflict"


def quote(value: object) -> str:
    """Show a piece of input in a message: short, on one line, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
