from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def chunks(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while some := list(islice(remaining, size)):
        yield some


def chunks_by_weight(items: Iterable[T], most: int, weight: Callable[[T], int]) -> Iterator[list[T]]:
    """An item that weighs more than the most is a chunk by itself."""
    some, total = list[T](), 0
    for item in items:
        if some and total + weight(item) > most:
            yield some
            some, total = [], 0
        some.append(item)
        total += weight(item)
    if some:
        yield some
