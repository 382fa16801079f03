"""How each type of event and each kind of job reads, and who may read it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Generic

from flexledger.eventlog import schema
from flexledger.eventlog.history.kinds import Key, Kind, Names, Subject, kinds
from flexledger.eventlog.schema import E, ProviderEvent, Recorded

POSITION = "@position"
"""In `about`: the record's id is the position of its event."""
EVERYONE = 0
"""In `to`: every provider."""

REASON: Callable[[Any], str] = attrgetter("reason")
DECISION: Callable[[Any], str] = attrgetter("decision")


@dataclass(frozen=True)
class Wording(Generic[E]):
    type: str
    says: Callable[[E, Names], str]
    about: Mapping[Kind, str | Callable[[E], Key | list[Any] | None]]
    why: Callable[[E], str] | None
    note: Callable[[E], str] | None
    to: Callable[[Recorded[E]], Iterable[int]] | None
    unless: Callable[[Recorded[E], Names], bool] | None
    is_in_feed: bool

    def keys(self, record: Recorded[E]) -> Iterator[tuple[Kind, list[Any]]]:
        for kind, source in self.about.items():
            if isinstance(source, str):
                found = record.position if source == POSITION else getattr(record.event, source)
            else:
                found = source(record.event)
            if found is not None:
                yield kind, found if isinstance(found, list) else [found]

    def subjects(self, record: Recorded[E]) -> list[Subject]:
        return [kind(key) for kind, keys in self.keys(record) for key in dict.fromkeys(keys)]

    def reason(self, event: E, *, for_staff: bool) -> str:
        return " ".join(filter(None, (give(event) for give in (self.why, self.note if for_staff else None) if give)))


wordings: dict[str, Wording[Any]] = {}
"""By the name of the type. An old version is upgraded before it is told."""


def tell(
    event_class: type[E],
    says: Callable[[E, Names], str],
    about: Mapping[Kind, str | Callable[[E], Key | list[Any] | None]],
    *,
    why: Callable[[E], str] | None = None,
    note: Callable[[E], str] | None = None,
    to: Callable[[Recorded[E]], Iterable[int]] | None = None,
    unless: Callable[[Recorded[E], Names], bool] | None = None,
    staff_only: bool = False,
) -> None:
    """Give an event type its sentence, with no subject and no full stop.

    `about` gives the records that it concerns, each by a field of the event or a function of the event alone. Staff
    need to be allowed to view the first. `why` is a reason that the provider may read, and `note` one that it may not.

    A provider's own event is in its feed unless it is `staff_only`. Any other is in the feeds that `to` gives, by
    provider id, and `unless` can then keep it from the provider that is reading.
    """
    is_in_feed = not staff_only and (to is not None or issubclass(event_class, ProviderEvent))
    name = schema.type_of(event_class).name
    wordings[name] = Wording(name, says, about, why, note, to, unless, is_in_feed)


def wording_of(record: Recorded[Any]) -> Wording[Any]:
    return wordings[schema.type_of(type(record.event)).name]


def hidden_types(may: Callable[[str], bool]) -> list[str]:
    """The types of event that a member of staff with these permissions may not read."""
    reads_log = may("eventlog.view_record")
    hidden = {kind for kind in kinds.values() if (kind.is_confidential or not reads_log) and not may(kind.permission)}
    return [name for name, each in wordings.items() if next(iter(each.about), None) in hidden]


@dataclass(frozen=True)
class JobWording:
    title: str
    subject: Callable[[Mapping[str, Any], Names], str]


job_wordings: dict[str, JobWording] = {}


def job(kind: str, title: str, subject: Callable[[Mapping[str, Any], Names], str] = lambda *_: "") -> None:
    """Say what a kind of job does and, from its arguments, what to."""
    job_wordings[kind] = JobWording(title, subject)
