"""Whose certificates the portal believes when it connects to another server."""

import ssl
from functools import cache


@cache
def context(ca_file: str) -> ssl.SSLContext:
    """The system's authorities, and any in this file. The host's name is always checked."""
    made = ssl.create_default_context()
    if ca_file:
        made.load_verify_locations(ca_file)
    return made
