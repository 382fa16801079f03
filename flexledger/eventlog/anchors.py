"""Heads that were kept outside the database. Only they show a chain that was shortened or rewritten consistently.

An event's hash depends on all before it, so a log that verifies and still has that hash is unchanged up to there.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.eventlog import log
from flexledger.eventlog.events import Head
from flexledger.eventlog.models import MARKET, NO_HASH, Record, chain_name, place_name, record_id
from flexledger.eventlog.verification import LogDamaged

_POSITION = r"(?P<position>[0-9]{1,3}(?:,[0-9]{3}){1,3}|[0-9]{1,12})"
_HASH = r"(?P<hash>[0-9a-f]{64})\b"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?:market|readings of provider (?P<chain>[0-9]{{1,6}})): position {_POSITION}, hash {_HASH}",
        rf"market log at position {_POSITION}: {_HASH}",
        rf"^{_HASH}$",
    )
]
_MEANT_AS_ONE = re.compile(r"\bposition\b|[0-9a-f]{20}|^market\b|^readings of\b", re.IGNORECASE)


class Anchor(NamedTuple):
    hash: str
    chain: int = MARKET
    position: int | None = None
    """If it is not known, the hash may be that of any event in any chain."""


def line(head: Head) -> str:
    return f"{chain_name(head.chain)}: position {head.position}, hash {head.hash}"


def parse(text: object) -> Anchor:
    """A line that `verify_log` or `backup` printed, an invoice's footer, or a hash alone."""
    words = " ".join(str(text).split())
    found = [match.groupdict() for form in _FORMS for match in form.finditer(words)]
    if len(found) != 1:
        raise ValueError(f"{quote(words)} is not one head, as in 'market: position 12, hash' and 64 hexadecimal digits")
    [parts] = found
    position = int(parts["position"].replace(",", "")) if "position" in parts else None
    return Anchor(parts["hash"].lower(), int(parts.get("chain") or MARKET), position)


def parse_all(text: str) -> list[Anchor]:
    """Other lines are passed over, but not a mangled head, which would then seem to have been checked."""
    found, problems = [], []
    for number, each in enumerate(text.splitlines(), 1):
        try:
            found += [parse(each)] if _MEANT_AS_ONE.search(each) else []
        except ValueError as error:
            problems.append(Problem(f"line {number}", str(error)))
    if problems or not found:
        raise InvalidInput(problems or "holds no head")
    return found


def _problem(anchor: Anchor) -> Problem | None:
    if anchor.position is None:
        if Record.objects.filter(hash=bytes.fromhex(anchor.hash)).exists():
            return None
        return Problem(f"hash {anchor.hash}", "is not in the log: the log was cut short or rewritten, or is another's")
    place = place_name(anchor.chain, anchor.position)
    hashes = Record.objects.filter(id=record_id(anchor.chain, anchor.position)).values_list("hash", flat=True)
    stored = hashes.first() if anchor.position else NO_HASH
    if stored is None:
        [last] = log.heads(anchor.chain)
        if anchor.position < last:
            return Problem(place, "is missing: a restore lost it")
        return Problem(place, f"is missing: the chain has been cut short, and ends at position {last}")
    if bytes(stored).hex() != anchor.hash:
        return Problem(place, "does not have the hash that was kept: it, or an event before it, has been rewritten")
    return None


def check(anchors: Iterable[Anchor]) -> None:
    """Raises `LogDamaged`. It trusts the stored hashes, so verify the log in the same snapshot."""
    if problems := [problem for anchor in dict.fromkeys(anchors) if (problem := _problem(anchor))]:
        raise LogDamaged(problems)
