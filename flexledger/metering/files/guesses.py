"""What the portal makes of each column, for a person who must name some, or correct them."""

import re
from collections import Counter

from flexledger.core.tables.column_uses import ColumnGuess
from flexledger.metering.files.header import Header

_EXAMPLES, _LONGEST = 3, 60
_UNFIT_AS_A_KEY = re.compile(r"=|(?:[0-9] ?){11}")
"""A key may be saved in the log, where an MPAN must never be."""


def _shown(text: str) -> str:
    text = "".join(each if each.isprintable() else " " for each in text[: _LONGEST + 1])
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def guesses(header: Header) -> list[ColumnGuess]:
    """A day's run of columns is one."""
    found, uses = [], Counter(heading.lower() for heading in header.headings)
    for index, heading in enumerate(header.headings):
        if (run := header.run_of(index)) and index != run.columns[0]:
            continue
        by_number = f"column {index + 1}"
        is_plain = uses[heading.lower()] == 1 and _shown(heading) == heading and not _UNFIT_AS_A_KEY.search(heading)
        title = f"{heading} to {header.headings[run.columns[-1]]}" if run else heading
        found.append(
            ColumnGuess(
                number=index + 1,
                key=heading if heading and is_plain else by_number,
                heading=_shown(title) or by_number,
                examples=[_shown(text) for text in header.contents[index].texts[:_EXAMPLES]],
                role=header.roles.get(index),
                is_named=index in header.named,
            )
        )
    return found
