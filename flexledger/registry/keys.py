"""The form of an API key: `flk_`, a public prefix that names it, `_`, and 256 random bits."""

import hashlib
import re
import secrets

PREFIX_BYTES = 6


def generate(prefix: str) -> str:
    return f"flk_{prefix}_{secrets.token_hex(32)}"


def prefix_of(key: str) -> str | None:
    match = re.match(r"flk_([0-9a-f]{12})_", key)
    return match[1] if match else None


def hashed(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
