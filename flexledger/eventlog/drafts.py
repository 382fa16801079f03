"""What bulk operations share. Each takes drafts, skips those already stored, and refuses all if any is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass

from flexledger.core.errors import Problem, Refusal, quote


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A record that someone asks to store."""

    place: str = ""
    """Where it came from, for messages."""


class DraftsRefused(Refusal):
    code = "invalid-input"

    def __init__(self, objections: "Objections") -> None:
        super().__init__(problem for _, problem in objections.found)
        self.drafts = [draft for draft, _ in objections.found]


class Objections:
    """Collects what is wrong with an operation's drafts, so that one refusal names it all."""

    def __init__(self) -> None:
        self.found: list[tuple[Draft, Problem]] = []
        self._refs: set[str] = set()

    def add(self, draft: Draft, cause: str, rule: str = "") -> None:
        self.found.append((draft, Problem(draft.place, cause, rule)))

    def is_repeated(self, draft: Draft, ref: str) -> bool:
        repeated = ref in self._refs
        self._refs.add(ref)
        if repeated:
            self.add(draft, f"the ref {quote(ref)} is used twice")
        return repeated

    def unless_same(self, draft: Draft, what: str, stored_and_given: Mapping[str, tuple[object, object]]) -> None:
        """A draft may repeat a stored record, but not change it."""
        if differing := [name for name, (stored, given) in stored_and_given.items() if stored != given]:
            self.add(draft, f"{what} is already stored with different {', '.join(differing)}")

    def refuse_if_any(self) -> None:
        if self.found:
            raise DraftsRefused(self)
