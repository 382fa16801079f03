"""Which values a flag disowns. One that its own file calls missing, padded or estimated is not a reading."""

from typing import NamedTuple

import numpy as np

from flexledger.core.errors import quote
from flexledger.core.text import count
from flexledger.metering.files.columns.flags import not_real
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.submission import Mask


class Flags(NamedTuple):
    marks: Mask
    """For each value, whether it is flagged as not real."""
    examples: list[str]

    def warnings(self, is_counted: Mask) -> list[str]:
        number, which = int((self.marks & is_counted).sum()), ", ".join(self.examples[:5])
        warning = f"{count(number, 'value')} flagged as missing, padded or estimated ({which}) counted as gaps"
        return [warning] if number else []


def read_flags(body: Body) -> Flags:
    """A flag is for its whole row, unless each of a day's values has its own."""
    columns, roles, is_good = body.columns | body.spare_flags, body.header.roles, ~body.screen.is_out
    values, flagging = body.layout.value_columns + body.layout.spare_columns, body.header.having(Role.FLAG)
    own = _one_each(flagging, values, {index for index in columns if roles.get(index) in (None, Role.FLAG)})
    marks, examples = np.zeros((body.size, len(values)), dtype=np.bool_), []
    for group in filter(None, [own, *([index] for index in flagging if index not in own)]):
        heading, texts = body.header.headings[group[0]], {text for i in group for text in columns[i].texts_in(is_good)}
        disowning = not_real(heading, texts, body.layout.conventions.actual)
        for place, index in enumerate(group if disowning else ()):
            flagged = np.array([text in disowning for text in columns[index].texts])[columns[index].codes]
            marks[:, slice(place, place + 1) if group is own else slice(None)] |= flagged[:, None]
        examples += [f"{quote(text)} under {quote(heading)}" for text in sorted(disowning)]
    return Flags(marks.ravel(), examples)


def _one_each(flagging: list[int], values: list[int], possible: set[int]) -> list[int]:
    """A flag's column for each of a day's values, or none. Some may be blank throughout, and so not known as flags.

    Each stands at the same distance from its value: 1 if they take turns, or 48 if they are a second run.
    """
    if len(values) <= 2:
        return []
    distances = sorted((index - values[0] for index in possible), key=lambda by: (by < 0, abs(by)))[:100]
    # The last two values may be spare ones, past the headings, and then have flags only if those stand beside them.
    groups = ([value + by for value in some] for by in distances for some in (values, values[:48]))
    known = set(flagging)
    fitting = [group for group in groups if possible.issuperset(group) and known.intersection(group)]
    return max(fitting, key=lambda group: len(known.intersection(group)), default=[])
