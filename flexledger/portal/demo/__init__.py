"""An invented market, made through the same operations as a real one. docs/demo.md gives a tour."""

from flexledger.portal.demo.cast import PROVIDERS
from flexledger.portal.demo.earlier import book
from flexledger.portal.demo.living import keep_alive
from flexledger.portal.demo.logins import BY, ROLE_USERNAMES, USERNAME, new_key, new_password
from flexledger.portal.demo.story import NotADemoDatabase, is_living, play

__all__ = [
    "BY",
    "PROVIDERS",
    "ROLE_USERNAMES",
    "USERNAME",
    "NotADemoDatabase",
    "book",
    "is_living",
    "keep_alive",
    "new_key",
    "new_password",
    "play",
]
