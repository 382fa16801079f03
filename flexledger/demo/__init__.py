"""An invented market, made through the same operations as a real one. docs/demo.md gives a tour."""

from flexledger.demo.cast import PROVIDERS
from flexledger.demo.earlier import book
from flexledger.demo.living import keep_alive
from flexledger.demo.logins import BY, ROLE_USERNAMES, USERNAME, new_key, new_password
from flexledger.demo.story import NotADemoDatabase, is_living, play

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
