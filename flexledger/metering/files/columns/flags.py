"""Which columns hold quality flags, and which of those flags say that a value is not a real reading."""

import re

from flexledger.core.errors import Unclear, quote
from flexledger.core.text import parse_list
from flexledger.metering.files.columns.contents import Contents
from flexledger.metering.files.columns.headings import vocabulary, words

_REAL = vocabulary("actual act ok good valid validated verified measured metered real raw complete normal online")
_REAL |= vocabulary("smart remote automatic")
_MADE_UP = vocabulary(
    "estimated estimate estimates estimation missing padded padding substituted substitution interpolated "
    "extrapolated infill infilled imputed profiled defaulted nodata"
)
"""These mean the same in a sentence, which `bad` and `filled` may not."""
_NOT_REAL = _MADE_UP | vocabulary("est pad substitute filled derived default invalid bad error suspect offline gap")
_NOT_REAL |= vocabulary("incomplete")
_NOTHING_CAME = re.compile(
    r"(?i)\bno[ _-]*(?:data|read|reading|value|comms)s?\b|\bnot[ _-]*(?:read|received|recorded)\b"
    r"|\bcomm(?:s|unications?)[ _-]*(?:fail|fault|error|los[st]|down)"
)
_ARRIVED = vocabulary("read received recorded final")
_NO_ANSWER = vocabulary("n/a na #n/a ?")
_LETTERS = {"a": True, **dict.fromkeys("emsp*", False)}
"""The industry's codes for actual, and for estimated, missing, substituted and padded."""
_YES, _NO = vocabulary("yes y true t x *"), vocabulary("no n false f")

_FLAG_WORDS = vocabulary("flag flags quality qual dq indicator ind validity")
_BESIDE_A_FLAG = vocabulary("is was not no data read reading readings value type code status hh period zero final")
_REMARK_WORDS = vocabulary("comment comments note notes remark remarks reason message info source")
_OTHER_SUBJECTS = vocabulary(
    "energisation energization energised dst bst daylight holiday weekend peak triad event charger charging connector "
    "session battery inverter account contract"
)
"""A `DST flag` or an `Energisation status` is not about how good the reading is."""


def _real_by_words(text: str) -> bool | None:
    own = words(text)
    if own & _NOT_REAL:
        return "not" in own
    if _NOTHING_CAME.search(text):
        return False
    if own & _REAL:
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
    is_a_days_letters = len(text) >= 46
    if (len(text) == 1 or is_a_days_letters) and set(text) <= set(_LETTERS):
        return all(_LETTERS[letter] for letter in text)
    return text in _ARRIVED or _real_by_words(text)


def _is_only_a_flag(text: str) -> bool:
    """`Missing Link Farm` is a site's name."""
    return len(text) == 1 or words(text) <= _REAL | _NOT_REAL | _ARRIVED | _BESIDE_A_FLAG


def _disowns(text: str, heading: str) -> bool:
    """Whether a cell that need not be a flag at all says that its value is not real."""
    if _is_only_a_flag(text):
        return _real_by_words(text) is False
    without_names = re.sub(r"\b[a-z]+(?: [A-Z][a-z]+){2,}", "", text)
    own = words(without_names)
    is_made_up = own & _MADE_UP and not own & {"not", "actual"}
    return bool(words(heading) & _REMARK_WORDS and (is_made_up or _NOTHING_CAME.search(text)))


def is_flag_heading(heading: str) -> bool:
    own = {word for word in words(heading) if not word.isdigit()}
    is_a_verdict = own & (_REAL | _NOT_REAL) and own <= _REAL | _NOT_REAL | _BESIDE_A_FLAG
    return bool(own & _FLAG_WORDS or is_a_verdict) and not own & _OTHER_SUBJECTS


def _is_status_heading(heading: str) -> bool:
    own = words(heading)
    return ("status" in own or own >= {"read", "type"} or own >= {"reading", "type"}) and not own & _OTHER_SUBJECTS


def may_be_flag_heading(heading: str) -> bool:
    return is_flag_heading(heading) or _is_status_heading(heading)


def holds_flags(heading: str, contents: Contents, *, may_be_letters: bool) -> bool:
    """Under another heading it takes the cells to show it, since a charger's `Status` may be `Charging`."""
    texts = contents.texts
    if is_flag_heading(heading):
        return not contents.has_decimals
    if _is_status_heading(heading):
        has_codes = "status" in words(heading) and len(texts) > 1 and all(len(text) <= 3 for text in texts)
        if has_codes or any(_is_real(text, heading) is not None and _is_only_a_flag(text) for text in texts):
            return True
    is_lettered = may_be_letters and bool(texts) and all(text.lower() in _LETTERS for text in texts)
    return is_lettered or any(text.lower() == "actual" or _disowns(text, heading) for text in texts)


def not_real(heading: str, texts: set[str], actual: str | None) -> set[str]:
    """Those of a column's texts that make their values gaps."""
    meant = {text: _is_real(text, heading) for text in Contents(texts).texts}
    marks_actuals = any(text.lower() in ("a", "actual") for text in texts)
    is_remarks = not (may_be_flag_heading(heading) or "type" in words(heading) or marks_actuals)
    if is_remarks and not actual:
        return {text for text in meant if _disowns(text, heading) or (_is_only_a_flag(text) and meant[text] is False)}
    unknown = sorted(text for text, is_real in meant.items() if is_real is None)
    # A code that never changes marks nothing.
    if unknown and not actual and len(texts) > 1:
        shown = ", ".join(map(quote, unknown[:8]))
        raise Unclear(
            f"has flags under {quote(heading)} that may or may not mark a real reading ({shown}); "
            "give --actual FLAGS to list those that do, or --actual none, and the rest will be gaps"
        )
    listed = {text.lower() for text in parse_list(actual or "")}
    unlisted = {text for text in unknown if actual and text.lower() not in listed}
    unanswered = {text for text in texts if marks_actuals and text.lower() in _NO_ANSWER}
    return unlisted | unanswered | {text for text, is_real in meant.items() if is_real is False}
