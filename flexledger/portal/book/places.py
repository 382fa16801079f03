"""A place in a book as its author knows it. Nobody can count to `awards[312].events[40]`."""

import re
from dataclasses import replace

from flexledger.core.errors import Problem, quote

_ITEM = re.compile(r"(\w+)\[(\d+)\]")


def _item(record: object, name: str, index: int) -> dict[str, object]:
    items = record.get(name) if isinstance(record, dict) else None
    item = items[index] if isinstance(items, list) and index < len(items) else None
    return item if isinstance(item, dict) else {}


def named(problem: Problem, document: object) -> Problem:
    """With the ref of each record on the way to its place, and the start of the period that is at fault."""
    record, names = document, []
    for name, index in _ITEM.findall(problem.place):
        record = _item(record, name, int(index))
        if isinstance(ref := record.get("ref"), str):
            names.append(f"{name.removesuffix('s')} {quote(ref)}")
        elif isinstance(start := record.get("start"), str):
            names.append(f"from {quote(start)[1:-1]}")
    return replace(problem, place=f"{problem.place} ({', '.join(names)})") if names else problem
