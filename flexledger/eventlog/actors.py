"""Who caused an event. People appear by number, so that their names can be erased without touching the log."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self, TypedDict

PROVIDER_ACTORS = ("key:", "user:", "email-link:")


@dataclass(frozen=True)
class Actor:
    name: str
    provider_id: int | None = None
    """Set when a provider acts for itself. It can then reach only its own records."""

    @classmethod
    def staff(cls, user_id: object) -> Self:
        return cls(f"staff:{user_id}")

    @classmethod
    def api_key(cls, prefix: str, *, provider_id: int) -> Self:
        return cls(f"key:{prefix}", provider_id)

    @classmethod
    def user(cls, user_id: int, *, provider_id: int) -> Self:
        return cls(f"user:{user_id}", provider_id)

    @classmethod
    def command(cls, name: str) -> Self:
        return cls(f"command:{name}")

    @classmethod
    def system(cls, duty: str) -> Self:
        return cls(f"system:{duty}")

    @property
    def user_id(self) -> int | None:
        """Of a provider's user who acts in person, and not through a key."""
        kind, _, number = self.name.partition(":")
        return int(number) if kind == "user" else None

    @property
    def account(self) -> str:
        """Whose idempotency keys these are. A provider's retry still counts as one after it changes its API key."""
        return self.name if self.provider_id is None else f"provider:{self.provider_id}"


class Stamp(TypedDict):
    """The two arguments that a door adds to every operation."""

    by: Actor
    now: datetime


def is_provider(actor_name: str) -> bool:
    """Whether the actor that an event names was a provider, and not the operator."""
    return actor_name.startswith(PROVIDER_ACTORS)
