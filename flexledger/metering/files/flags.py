"""Quality flags. A value that its own file calls missing, padded or estimated is not a reading."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexledger.core.errors import Unclear, quote
from flexledger.core.tables.columns import Column
from flexledger.core.text import count, parse_list
from flexledger.metering.files.contents import Contents
from flexledger.metering.files.headings import vocabulary, words
from flexledger.metering.files.roles import Role
from flexledger.metering.submission import Mask

_REAL = vocabulary("actual act ok good valid validated verified measured metered real raw complete normal online")
_REAL |= vocabulary("smart remote automatic")
_NOT_REAL = vocabulary(
    "estimated estimate estimates est estimation missing padded padding pad substituted substitute substitution "
    "interpolated extrapolated infilled filled imputed derived profiled default defaulted invalid bad error suspect "
    "offline gap nodata"
)
_LETTERS = {"a": True, **dict.fromkeys("emsp", False)}
"""The industry's codes for actual, and for estimated, missing, substituted and padded."""
_FLAG_WORDS = vocabulary("flag flags quality qual dq indicator ind validity")
_BESIDE_A_FLAG = vocabulary("is was not no data read reading readings value type code status hh period zero final")
_YES, _NO = vocabulary("yes y true t x *"), vocabulary("no n false f")


def _real_by_words(text: str) -> bool | None:
    own = words(text)
    if own & _NOT_REAL:
        return "not" in own
    if own & _REAL or own == {"no", "data"}:
        return not own & {"not", "no"}
    return None


def _real_if_yes(heading: str) -> bool | None:
    """Under `Estimated`, yes means that a value is not real, and under `Is actual` that it is."""
    own = words(heading)
    return _real_by_words(heading) if bool(own & _REAL) != bool(own & _NOT_REAL) else None


def _is_real(text: str, heading: str) -> bool | None:
    """None if the flag is not known."""
    text, if_yes = text.lower(), _real_if_yes(heading)
    if if_yes is not None and (text in _YES | _NO or text.isdecimal()):
        return if_yes == (text not in _NO and text.strip("0") != "")
    return _LETTERS.get(text, _real_by_words(text))


def is_flag_heading(heading: str) -> bool:
    own = {word for word in words(heading) if not word.isdigit()}
    return bool(own & _FLAG_WORDS) or bool(own & (_REAL | _NOT_REAL) and own <= _REAL | _NOT_REAL | _BESIDE_A_FLAG)


def may_be_flag_heading(heading: str) -> bool:
    return is_flag_heading(heading) or "status" in words(heading)


def holds_flags(heading: str, contents: Contents, *, may_be_letters: bool) -> bool:
    """Under another heading it takes the cells to show it, since a charger's `Status` may be `Charging`."""
    own, texts = words(heading), contents.texts
    if is_flag_heading(heading):
        return not contents.mostly(lambda text: re.fullmatch(r"-?[0-9]+[.,][0-9]+", text))
    if "status" in own or own >= {"read", "type"} or own >= {"reading", "type"}:
        has_codes = "status" in own and len(texts) > 1 and all(len(text) <= 3 for text in texts)
        return has_codes or any(_is_real(text, heading) is not None and _is_only_a_flag(text) for text in texts)
    is_lettered = may_be_letters and bool(texts) and all(text.lower() in _LETTERS for text in texts)
    return is_lettered or any(_real_by_words(text) is False and _is_only_a_flag(text) for text in texts)


def _is_only_a_flag(text: str) -> bool:
    """`Missing Link Farm` is a site's name."""
    return len(text) == 1 or words(text) <= _REAL | _NOT_REAL | _BESIDE_A_FLAG


class Flags(NamedTuple):
    marks: Mask
    """For each value, whether it is flagged as not real."""
    examples: list[str]

    def warnings(self, is_counted: Mask) -> list[str]:
        if not (number := int((self.marks & is_counted).sum())):
            return []
        which = ", ".join(self.examples[:5])
        return [f"{count(number, 'value')} flagged as missing, padded or estimated ({which}) counted as gaps"]


def read_flags(
    headings: list[str],
    roles: Mapping[int, Role],
    columns: Mapping[int, Column],
    values: list[int],
    is_good: Mask,
    actual: str | None,
) -> Flags:
    """A flag is for its whole row, unless each of a day's values has its own. `values` are those columns."""
    marks, examples = np.zeros((len(is_good), len(values)), dtype=np.bool_), []
    flagging = [index for index, role in roles.items() if role == Role.FLAG]
    own = _one_each(flagging, values, {index for index in columns if roles.get(index) in (None, Role.FLAG)})
    for group in filter(None, [own, *([index] for index in flagging if index not in own)]):
        heading = headings[group[0]]
        not_real = _not_real(heading, {text for index in group for text in columns[index].texts_in(is_good)}, actual)
        for place, index in enumerate(group if not_real else ()):
            flagged = np.array([text in not_real for text in columns[index].texts])[columns[index].codes]
            marks[:, slice(place, place + 1) if group is own else slice(None)] |= flagged[:, None]
        examples += [f"{quote(text)} under {quote(heading)}" for text in sorted(not_real)]
    return Flags(marks.ravel(), examples)


def _one_each(flagging: list[int], values: list[int], possible: set[int]) -> list[int]:
    """The columns that stand as far from each value as the most flags do. Some may be blank throughout."""
    if len(values) <= 2:
        return []
    shifts = sorted((index - values[0] for index in possible), key=lambda by: (by < 0, abs(by)))
    # The last two values may be spare ones, past the headings, and then have flags only if those stand beside them.
    groups = [[value + by for value in some] for by in shifts[:100] for some in (values, values[:48])]
    best = max((group for group in groups if possible >= set(group)), key=lambda g: len({*g} & {*flagging}), default=[])
    return best if {*best} & {*flagging} else []


def _not_real(heading: str, texts: set[str], actual: str | None) -> set[str]:
    """A code that never changes marks nothing. In a column of remarks, only the words that are known count."""
    meant = {text: _is_real(text, heading) for text in Contents(texts).texts}
    is_remarks = not (is_flag_heading(heading) or words(heading) & {"status", "type"} or "a" in map(str.lower, texts))
    unknown = sorted(text for text, is_real in meant.items() if is_real is None and (actual or not is_remarks))
    if unknown and not actual and len(texts) > 1:
        shown = ", ".join(map(quote, unknown[:8]))
        raise Unclear(
            f"has flags under {quote(heading)} that may or may not mark a real reading ({shown}); "
            "give --actual FLAGS to list those that do, and the rest will be gaps"
        )
    listed = {text.lower() for text in parse_list(actual or "")}
    unlisted = {text for text in unknown if actual and text.lower() not in listed}
    return unlisted | {text for text, is_real in meant.items() if is_real is False}
