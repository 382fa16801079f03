"""What a provider's user may do on the website. Scopes say the same of a key."""

from collections.abc import Collection, Iterable
from enum import StrEnum

from flexledger.registry.scopes import granted


class Role(StrEnum):
    OWNER = "owner"
    TRADING = "trading"
    OPERATIONS = "operations"
    FINANCE = "finance"


PURPOSES = {
    Role.OWNER: "Does everything, and looks after people and keys.",
    Role.TRADING: "Bids in trades and auctions, and sees their results.",
    Role.OPERATIONS: "Looks after assets, instructions, meter files and baselines. Sees no bids or bank details.",
    Role.FINANCE: "Sees earnings, statements and invoices, and looks after bank details.",
}

_SCOPES = {
    Role.TRADING: {"trades:write", "curtailment:write", "assets:read", "baselines:read"},
    Role.OPERATIONS: {"assets:write", "readings:write", "dispatch:write", "baselines:write"},
    Role.FINANCE: {"settlement:write", "qualification:write"},
}
"""What a key needs to do all that the role can. An owner can make any key, so no limited key equals one."""


def within(scopes: Iterable[str] | None) -> frozenset[Role]:
    """The roles that can do no more than a key with these scopes."""
    if scopes is None:
        return frozenset(Role)
    held = granted(scopes)
    return frozenset(role for role, needed in _SCOPES.items() if needed <= held)


def scopes_of(roles: Collection[str]) -> frozenset[str]:
    """All that these roles open between them."""
    return granted(None if Role.OWNER in roles else [scope for role in roles for scope in _SCOPES[Role(role)]])


def in_order(roles: Collection[str]) -> list[str]:
    """An owner needs no other."""
    return [Role.OWNER.value] if Role.OWNER in roles else [role.value for role in Role if role in roles]


def as_text(roles: Collection[str]) -> str:
    return ", ".join(role.capitalize() for role in in_order(roles)) or "None"


def need_authenticator(roles: Iterable[str]) -> bool:
    """Every role but operations can see bids, bank details or keys."""
    return any(role != Role.OPERATIONS for role in roles)
