"""Going through a chain once, and stopping at the position of each result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from flexledger.eventlog import log, schema
from flexledger.eventlog.models import Record, record_id
from flexledger.eventlog.schema import Event, Recorded


class Replay:
    """Positions must be asked for in order."""

    def __init__(self, chain: int, kinds: Iterable[type[Event]], *, until: int, about: Iterable[int] = ()) -> None:
        """`about` keeps only these providers' events."""
        names = [schema.type_of(kind).name for kind in kinds]
        rows = Record.objects.in_chain(chain).filter(type__in=names, id__lte=record_id(chain, until))
        if provider_ids := set(about):
            rows = rows.filter(provider_id__among=provider_ids)
        self._positions = deque(rows.values_list("position", flat=True))
        self._records: Iterator[Recorded[Any]] = log.read(chain, list(self._positions))

    def up_to(self, position: int, *apply: Callable[[Recorded[Any]], None]) -> None:
        while self._positions and self._positions[0] <= position:
            self._positions.popleft()
            record = next(self._records)
            for each in apply:
                each(record)
