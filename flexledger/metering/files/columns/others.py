"""The columns beside the times and the values: whose readings they are, what they measure, and how good they are.

They are judged by every row of the file, since a second meter or a flag may first appear in its last.
"""

import re
from collections.abc import Mapping

import numpy as np

from flexledger.core.errors import quote
from flexledger.core.tables.columns import Column
from flexledger.core.text import squashed
from flexledger.metering.files.columns import flags
from flexledger.metering.files.columns.contents import Contents, is_number
from flexledger.metering.files.columns.header import ColumnsUnclear, Header
from flexledger.metering.files.columns.headings import (
    NOT_ELECTRICITY,
    QUANTITIES,
    VALUE_WORDS,
    Said,
    is_description,
    is_measure,
    said_by,
    sounds_like_readings,
    vocabulary,
    words,
)
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.roles import OWNERS, VALUES, Role
from flexledger.metering.submission import Mask

# In order of preference, and without spaces or punctuation.
_UNIT_HEADINGS = ("unit", "unitref", "unitid", "meterableunit", "meterableunitid", "muid", "flexibleunitid", "lclid")
_ASSET_HEADINGS = ("assetref", "asset", "assetreference", "assetid", "assetname")
_MPAN_HEADING = re.compile(
    r"(?:core|import|export)?(?:mpan|mprn|mpxn|mpr|msid|meterpoint)(?:mprn|mpr|core|ref|reference)?(?:id|no|number|s)?"
)
_UOM_WORDS = vocabulary("unit units uom measure measurement")
_UOM_HEADING = re.compile(r"(?:value|reading|measure(?:ment)?)?(?:uom|units|units?ofmeasure(?:ment)?)")
_DESCRIBING = vocabulary("type direction flow channel uom units measurement measure quantity mq register fuel")
_DESCRIBING |= vocabulary("stream obis suffix parameter variable metric")
_METERS = vocabulary("meter msn serial site device charger chargepoint evse connector asset property home account")
_METERS |= vocabulary("customer location premises address postcode installation entity resource sensor circuit")
_METERS |= vocabulary("building depot store branch school plant house household feeder submeter nmi")
_NAMES = vocabulary("id ref reference name number no code description label")
_CHANGING = vocabulary("session transaction invoice batch status state mode temperature")
"""One meter has many of these, so `Charger status` and `Session ID` do not tell meters apart."""
_OTHER_AMOUNTS = vocabulary("currency cost heating")
_OF_THE_TIME = vocabulary("day weekday week month year season tariff rate band price period hour minute")
_OF_THE_TIME |= vocabulary("tou settlement weather dst bst daylight holiday weekend peak triad event")
_ASIDES = vocabulary("comment comments note notes remark remarks reason message info flag indicator")
_SAID_OF_A_ROW = re.compile(
    r"(?i)(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun|week|holi)(?:day)?|weekend|day|night|(?:off.?)?peak"
    r"|summer|winter|gmt|bst|utc|true|false|yes|no|[yn]|on|off"
)
"""Under any heading, these are no meter's name."""
_CODE = re.compile(r"(?=.*[0-9])(?:[A-Za-z][\w.-]*|[0-9][\w-]{4,})")
_MOST_TEXTS = 1_000


def _describes(heading: str) -> bool:
    own = words(heading)
    is_plain = not own & (QUANTITIES | _OF_THE_TIME | _CHANGING | {"value"})
    return bool(own & _DESCRIBING and is_plain) or squashed(heading) in ("importexport", "isexport")


def names_an_owner(heading: str) -> bool:
    name = squashed(heading)
    return name in (*_UNIT_HEADINGS, *_ASSET_HEADINGS) or bool(_MPAN_HEADING.fullmatch(name))


def _may_name_meters(heading: str, contents: Contents, rows: int) -> bool:
    """Any names or codes may, unless the heading is known to be about something else.

    One that is new in every row is only the row's own.
    """
    own = words(heading)
    if own & _CHANGING:
        return False
    if own & _METERS:
        return not contents.has_decimals
    if own & _OF_THE_TIME or len(contents.texts) >= min(max(rows, 3), _MOST_TEXTS):
        return False
    if own & _NAMES or contents.mostly(_CODE.fullmatch):
        return True
    is_known = _describes(heading) or own & _ASIDES or not said_by(heading).is_read
    is_named = not (contents.has_numbers or contents.kind_of_time or contents.mostly(_SAID_OF_A_ROW.fullmatch))
    return not is_known and (is_named or (contents.has_whole_numbers and not sounds_like_readings(heading)))


def _is_only_a_count(heading: str, contents: Contents, column: Column) -> bool:
    """Small numbers under an unknown heading could be meters' only if each has its own stretch of rows."""
    if words(heading) & (_METERS | _NAMES) or not contents.has_whole_numbers or contents.mostly(_CODE.fullmatch):
        return False
    return bool(np.count_nonzero(np.diff(column.codes)) >= len(column.texts) or np.bincount(column.codes).min() < 2)


def worth_reading(header: Header) -> list[int]:
    """All but other times, other amounts and rows' own ids, which cost much to list and say nothing of the readings."""
    found = header.having(*OWNERS, Role.MEASURE, Role.FLAG, Role.PERIOD, Role.MINUTES)
    for index in header.free():
        heading, contents = header.headings[index], header.contents[index]
        is_telling = any(test(heading) for test in (names_an_owner, _describes, flags.may_be_flag_heading))
        is_repetitive = len(contents.texts) < max(header.rows_sampled, 100)
        is_text = is_repetitive and not contents.has_numbers and not contents.kind_of_time
        may_name = not header.run_of(index) and _may_name_meters(heading, contents, header.rows_sampled)
        if is_telling or is_text or contents.has_mpans or may_name:
            found.append(index)
    return found + [index for index in header.having(Role.IGNORE) if words(header.headings[index]) & _UOM_WORDS]


def _states_its_quantity(header: Header) -> bool:
    return any(said_by(header.says_of_values(value)).quantity for value in header.having(*VALUES)[:1])


def _holds_units_of_measure(header: Header, index: int, given: Conventions) -> bool:
    """Some headings may be over refs or flags instead. Under `unit`, `A` is amps only if it is not needed as a ref."""
    heading, texts, name = header.headings[index], header.contents[index].texts, squashed(header.headings[index])
    is_apt = words(heading) & _UOM_WORDS and not words(heading) & _OTHER_AMOUNTS and name not in _UNIT_HEADINGS[1:]
    if not is_apt or header.roles.get(index) in OWNERS:
        return False
    if _UOM_HEADING.fullmatch(name):
        return True
    has_an_owner = name == "unit" and (given.mpan or given.unit or any(own.has_mpans for own in header.contents))
    symbols = [] if _states_its_quantity(header) else [text for text in texts if has_an_owner or text != "A"]
    measures = [text for text in texts if is_measure(text) and text != given.unit]
    return any(name == "unit" if is_description(text) else text in symbols for text in measures)


def _as_a_measure(text: str) -> str:
    """A unit of measure that is not known is no electricity's."""
    is_known = said_by(text) != Said() or words(text) & (QUANTITIES | VALUE_WORDS | {"unit", "units"})
    return text if is_known or is_number(text) or not Contents([text]).texts else f"{text} {NOT_ELECTRICITY}"


def _spelt_out(heading: str, column: Column) -> Column:
    """Letters that mean something only under their heading, as words: `E` is export under `Direction`."""
    own, name = words(heading), squashed(heading)
    if own & {"direction", "flow"} or own >= {"import", "export"} or own >= {"imp", "exp"} or name == "ie":
        imports, exports = "i", "e"
    elif name == "isexport":
        imports, exports = "false no n 0", "true yes y 1"
    else:
        return column
    meanings = dict.fromkeys(imports.split(), "import") | dict.fromkeys(exports.split(), "export")
    return column.respelt([meanings.get(text.lower(), text) for text in column.texts])


def find_others(header: Header, columns: dict[int, Column], given: Conventions) -> None:
    """Some of the `columns` are respelt. With none, only the first rows are judged."""
    for index, column in columns.items():
        columns[index] = _spelt_out(header.headings[index], column)
        header.contents[index] = Contents(columns[index].distinct.head(_MOST_TEXTS))
    for index in [index for index in columns or header.free() if _holds_units_of_measure(header, index, given)]:
        if index in columns:
            columns[index] = columns[index].respelt(list(map(_as_a_measure, columns[index].texts)))
        said = {said_by(_as_a_measure(text)) for text in header.contents[index].texts} - {Said()}
        # Ignoring the column must not turn pence into kWh.
        is_needed = not all(each.is_read for each in said) and not _states_its_quantity(header)
        if is_needed or (said and index not in header.roles):
            header.take(Role.MEASURE, [index])
    for index in (index for index in header.free() if index in columns or not columns):
        heading, contents = header.headings[index], header.contents[index]
        if names_an_owner(heading):
            continue
        if _holds_flags(header, index):
            header.take(Role.FLAG, [index])
        elif _holds_descriptions(heading, contents) and not _describes_another_amount(header, index):
            header.take(Role.MEASURE, [index])
    if not header.having(*OWNERS):
        _find_owner(header, columns)


def _holds_flags(header: Header, index: int) -> bool:
    heading, contents = header.headings[index], header.contents[index]
    if contents.mostly(lambda text: text.lower() in ("import", "export")):
        return False
    # An `E` in every row may stand for electricity or export, and an `A` under `Meter` is its name.
    values = header.having(*VALUES)
    is_likely = "A" in map(str.upper, contents.texts) or contents.has_blanks or (len(values) > 2 and index > values[0])
    return flags.holds_flags(heading, contents, may_be_letters=is_likely and not words(heading) & (_METERS | _NAMES))


def _holds_descriptions(heading: str, contents: Contents) -> bool:
    if _describes(heading):
        return any(said_by(text) != said_by("") or is_description(text) for text in contents.texts)
    if words(heading) & (_METERS | _OF_THE_TIME):
        return False
    has_reactive = any("reactive" in words(text) and is_description(text) for text in contents.texts)
    return has_reactive or contents.mostly(is_description)


def _describes_another_amount(header: Header, index: int) -> bool:
    """`GBP` under `Currency` is about the values, unless their heading says kWh or the file has costs as well."""
    if not words(header.headings[index]) & _OTHER_AMOUNTS:
        return False
    amounts = (header.headings[other] for other in header.free() if header.contents[other].has_numbers)
    return _states_its_quantity(header) or any(not said_by(heading).is_electricity for heading in amounts)


def _find_owner(header: Header, columns: Mapping[int, Column]) -> None:
    free = [index for index in header.free() if header.contents[index].texts]
    names = {index: squashed(header.headings[index]) for index in free}

    def headed(choices: tuple[str, ...]) -> list[int]:
        name = next((name for name in choices if name in names.values()), None)
        return [index for index in free if names[index] == name]

    units, assets = headed(_UNIT_HEADINGS), headed(_ASSET_HEADINGS)
    mpans = [index for index in free if _MPAN_HEADING.fullmatch(names[index])]
    if not mpans and not units:
        mpans = [index for index in free if header.contents[index].has_mpans and (index in columns or not columns)]
    wider = mpans or units
    if assets and wider:
        # Beside a wider owner, `Asset ID` may be the provider's own id for it. It counts if it tells its rows apart.
        is_a_ref = names[assets[0]] in ("assetref", "asset") and assets[0] not in mpans
        if not is_a_ref and not (columns and _mixed(columns[wider[0]], columns[assets[0]])):
            assets = []
    if assets:
        header.take(Role.ASSET, assets)
    else:
        header.take(Role.MPAN if mpans else Role.UNIT, wider)


def _mixed(owners: Column, other: Column, among: Mask | None = None) -> list[str]:
    """The texts, if there are several, that the first such owner has in the other column. `among` picks texts."""
    is_counted = np.array([bool(text) for text in other.texts]) if among is None else among
    if is_counted.sum() < 2:
        return []
    rows = is_counted[other.codes]
    last = np.zeros(len(owners.distinct), dtype=np.int32)
    last[owners.codes[rows]] = other.codes[rows]
    if not (differs := rows & (last[owners.codes] != other.codes)).any():
        return []
    own = rows & (owners.codes == owners.codes[differs.argmax()])
    return [other.texts[code] for code in np.unique(other.codes[own]).tolist()]


def refuse_mixed_rows(header: Header, columns: Mapping[int, Column]) -> None:
    """Rows of several meters or channels must never be read as one, even if no two of them share a time."""

    def ask(index: int, texts: list[str], what: str, advice: str) -> ColumnsUnclear:
        cause = f"has rows for {quote(texts[0])} and {quote(texts[1])} under {header.shown([index])}, which may be"
        return header.ask(f"{cause} different {what}", advice)

    owner = header.owner()
    for index in _naming_meters(header, columns) if owner is None else ():
        if len(texts := header.contents[index].texts) > 1:
            advice = "it as asset or unit if it holds their refs, or as ignore if they are all one meter"
            raise ask(index, texts, "meters", advice)
    for index, column in columns.items():
        role = header.roles.get(index)
        if role == Role.MEASURE or (role is None and _describes(header.headings[index])):
            owners = Column.filled("", len(column.codes)) if owner is None else columns[owner]
            is_read = np.array([bool(text) and said_by(text).is_read for text in column.texts])
            if _are_unclear(texts := _mixed(owners, column, is_read)):
                raise ask(index, texts, "measures", "it as ignore if they are all one flow, or else split the file")


def _naming_meters(header: Header, columns: Mapping[int, Column]) -> list[int]:
    """A site's meter may be exchanged. So where the file names the site, a change of serial number does not count."""
    found = [
        index
        for index in header.free()
        if index in columns
        and _may_name_meters(header.headings[index], header.contents[index], len(columns[index].codes))
        and not _is_only_a_count(header.headings[index], header.contents[index], columns[index])
    ]
    sites = [index for index in found if "site" in words(header.headings[index])]
    return [i for i in found if i in sites or not (sites and header.contents[i].mostly(_CODE.fullmatch))]


def _are_unclear(texts: list[str]) -> bool:
    """Whether descriptions differ in a way that says nothing of direction, as `1` and `2` do."""
    signs = {said_by(text).positive for text in texts}
    if len(signs) > 1 and any(not is_description(text) and said_by(text) == said_by("") for text in texts):
        return True
    unsigned = {words(text) - QUANTITIES for text in texts if not said_by(text).positive}
    return len(unsigned) > 1 and not signs >= {"import", "export"}
