"""Whose readings each row holds: a unit's, named by its ref, or one asset's, named by its meter point."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flexledger.core.errors import Unclear, quote
from flexledger.core.tables.columns import Column
from flexledger.core.text import parse_ref
from flexledger.metering.files.conventions import Conventions, is_mprn, parse_meter_point
from flexledger.metering.submission import Screen
from flexledger.rules.identifiers import meter_point_digits


@dataclass(frozen=True)
class Owners:
    refs: Column
    is_meter_point: bool
    notes: list[str] = field(default_factory=list)


def read_owners(
    *, units: Column | None, mpans: Column | None, sites: dict[str, Column], given: Conventions, screen: Screen
) -> Owners:
    """`sites` are the other columns that tell meters apart, by heading."""
    if mpans and not any(mpans.texts):
        mpans = None
    if not mpans and not units:
        mpans = next((column for column in sites.values() if _holds_mpans(column)), None)
    if mpans:
        return _by_meter_point(mpans, given, screen)
    if units and not given.mpan:
        return Owners(_checked(units, parse_ref, given.unit, "unit", screen), is_meter_point=False)
    if not (ref := given.mpan or given.unit):
        raise Unclear("does not say whose readings it holds; give --unit REF, or --mpan NUMBER for one asset's")
    # A site's meter may be exchanged, so only its first name counts.
    for heading, column in [("unit", units)] if units else list(sites.items())[:1]:
        if len(named := [text for text in column.texts if text]) > 1:
            raise Unclear(
                f"has rows for {quote(named[0])} and {quote(named[1])} under {quote(heading)}, which cannot both be "
                f"{quote(ref)}; split it, or name each row's owner in a column headed unit or MPAN"
            )
    return Owners(Column.filled(ref, len(screen.is_out)), is_meter_point=bool(given.mpan), notes=_unit_unused(given))


def _unit_unused(given: Conventions, *, has_column: bool = False) -> list[str]:
    if given.unit and (has_column or given.mpan):
        return [f"its readings belong to meter points, so they are assets', not the whole of unit {quote(given.unit)}"]
    return []


def _is_sound(text: str) -> bool:
    try:
        return bool(parse_meter_point(text))
    except ValueError:
        return False


def _holds_mpans(column: Column) -> bool:
    """Only a check digit can show that a number under another heading is a meter point, and an MPRN has none."""
    return any(_is_sound(text) and not is_mprn(text) for text in column.texts[:100])


def _digits(text: str) -> str:
    return meter_point_digits(text, is_mprn(text))


def _by_meter_point(mpans: Column, given: Conventions, screen: Screen) -> Owners:
    refs, notes = _checked(mpans, _digits, given.mpan, "MPAN", screen), _unit_unused(given, has_column=True)
    # Such a number is no registered asset's, so it is never stored. Its readings can still be checked.
    if unsound := [ref for ref in refs.texts if ref and not _is_sound(ref)]:
        more = f" and {len(unsound) - 1:,} more" if len(unsound) > 1 else ""
        notes.append(f"the check digit is wrong in MPAN {unsound[0]}{more}; a spreadsheet may have rounded it")
    return Owners(refs, is_meter_point=True, notes=notes)


def _checked(column: Column, parse: Callable[[str], str], given: str | None, noun: str, screen: Screen) -> Column:
    refs, causes = [], {}
    for code, text in enumerate(column.texts):
        try:
            refs.append(parse(text))
            if given and refs[-1] != given:
                causes[code] = f"is for {noun} {quote(text)}, but --{noun.lower()} says {quote(given)}"
        except ValueError as error:
            refs.append("")
            causes[code] = (str(error) if noun == "MPAN" else f"the {noun} {error}") if text else f"has no {noun}"
    if causes:
        screen.reject(np.isin(column.codes, list(causes)), lambda row: causes[column.codes.item(row)])
    return column if refs == column.texts else column.respelt(refs)
