"""The options by which a command is given heads that were kept outside."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from flexledger.core.errors import Refusal
from flexledger.core.files import MIB, read_text
from flexledger.eventlog import anchors
from flexledger.eventlog.commands import argument

MAX_BYTES = 32 * MIB


def add_head_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--head",
        action="append",
        type=argument(anchors.parse),
        help="one that the log must still have: a line from verify_log or backup, an invoice's footer, or a hash",
    )
    parser.add_argument("--heads", action="append", type=Path, metavar="FILE", help="a file of those, one to a line")


def heads_given(options: dict[str, Any]) -> list[anchors.Anchor]:
    found = list(options["head"] or ())
    for path in options["heads"] or ():
        try:
            found += anchors.parse_all(read_text(path, max_bytes=MAX_BYTES))
        except Refusal as refusal:
            raise refusal.within(str(path)) from None
    return found
