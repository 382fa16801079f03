"""Event types: their stored names and versions, and how their bodies become bytes and come back."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

import msgspec

from flexledger.core.errors import Refusal


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """A fact. Once released, a type's stored form never changes: add a field with a default, or a new version."""

    def upgraded(self) -> "Event":
        """An old version overrides this to give the current one, which is all that projections ever see."""
        return self


class ProviderEvent(Event, frozen=True, kw_only=True):
    """A fact that belongs to one provider."""

    provider_id: int


E = TypeVar("E", bound=Event)


@dataclass(frozen=True)
class Recorded(Generic[E]):
    event: E
    chain: int
    position: int
    actor: str
    recorded_at: datetime


class UnknownEventType(Refusal):
    code = "unknown-event-type"


@dataclass(frozen=True)
class EventType:
    name: str
    version: int
    encode: Callable[[Event], bytes]
    decode: Callable[[bytes], Event]


_by_class: dict[type[Event], EventType] = {}
_by_name: dict[tuple[str, int], EventType] = {}


def event_type(name: str, *, version: int, binary: bool = False) -> Callable[[type[E]], type[E]]:
    """Bodies are JSON, which an auditor can read with plain SQL. `binary` uses MessagePack, for bulk data."""

    def register(cls: type[E]) -> type[E]:
        if (name, version) in _by_name:
            raise TypeError(f"{name} version {version} is defined twice")
        codec = msgspec.msgpack if binary else msgspec.json
        _by_class[cls] = _by_name[name, version] = EventType(name, version, codec.encode, codec.Decoder(cls).decode)
        return cls

    return register


def type_of(cls: type[Event]) -> EventType:
    return _by_class[cls]


def all_types() -> list[EventType]:
    return list(_by_name.values())


def decode(name: str, version: int, body: bytes) -> Event:
    if (name, version) not in _by_name:
        raise UnknownEventType(f"the log holds {name} version {version}, which only a later release can read")
    return _by_name[name, version].decode(body).upgraded()
