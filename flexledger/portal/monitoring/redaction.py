"""Taking secrets out of a log line. The portal never logs one on purpose, but a path or an error may hold one."""

import re

HIDDEN = "[hidden]"

_NAMES = "password|secret|token|sort_code|account_number|account_name|mpan"
_SECRETS = [
    # Where a pattern has a group, that much is kept. A key's prefix is its public name.
    r"(flk_[0-9a-f]{12}_)\w+",
    r"(whsec_)[\w+/=]+",
    r"(?i:(\b(?:bearer|basic) ))[\w+/=.~-]{8,}",
    r"(://[^\s/:@]{0,200}:)\S{1,500}(?=@)",
    r"(\?)[^\s=?]+=[^\s'\"]*",
    rf"""(?i:((?:{_NAMES})['"]?(?:=|: (?=['"\d]))))(?:'[^']*'|"[^"]*"|[^\s,)&]+)""",
    # PostgreSQL quotes the row or the key that it refused, and a value may run over several lines.
    r"(\b(?:DETAIL|CONTEXT): +)(?s:.*?)(?=\n\n(?:The above exception|During handling)|\Z)",
    # One-time links, receipt tokens and sessions. A long name in the code has neither capitals nor digits.
    r"(?<![\w-])(?=[a-z_-]*[A-Z0-9])[\w-]{32,}",
    r"(?<![\w.+-])[\w.+-]+@[\w-]+\.[\w.-]+",
    r"(?<![\d-])\d\d-\d\d-\d\d(?![\d-])",
]
_PATTERN = re.compile("|".join(_SECRETS))
_NUMBER = re.compile(r"(?<![\w.])(?:\d{6}|\d{8}|\d{13})(?!\w)")


def redacted(text: str) -> str:
    return _PATTERN.sub(lambda found: (found[found.lastindex] if found.lastindex else "") + HIDDEN, text)


def redacted_error(text: str) -> str:
    """An error may quote any value, so whatever is as long as a sort code, an account number or an MPAN goes too."""
    return _NUMBER.sub(HIDDEN, redacted(text))
