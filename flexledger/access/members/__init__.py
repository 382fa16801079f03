"""How a provider's people get in to the website. They are never staff accounts, and have sessions of their own."""

from flexledger.access.members.sessions import Member, member_for, member_of

__all__ = ["Member", "member_for", "member_of"]
