"""Whose readings each row holds: a unit's or an asset's, named by its ref, or those of one meter point."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flexledger.core.errors import Unclear, quote
from flexledger.core.tables.columns import Column
from flexledger.core.text import parse_ref
from flexledger.metering.files.conventions import Conventions, is_meter_point, is_mprn
from flexledger.metering.files.roles import Role
from flexledger.metering.submission import Screen
from flexledger.rules.identifiers import meter_point_digits


@dataclass(frozen=True)
class Owners:
    refs: Column
    kind: Role
    notes: list[str] = field(default_factory=list)


def read_owners(kind: Role | None, column: Column | None, given: Conventions, screen: Screen) -> Owners:
    if column and kind == Role.MPAN:
        return _by_meter_point(column, given, screen)
    if column and kind and not given.mpan:
        unit = given.unit if kind == Role.UNIT else None
        notes = _unit_unused(given) if kind == Role.ASSET else []
        return Owners(_checked(column, parse_ref, unit, kind, screen), kind, notes)
    if not (ref := given.mpan or given.unit):
        raise Unclear("does not say whose readings it holds; give --unit REF, or --mpan NUMBER for one asset's")
    if column and len(named := [text for text in column.texts if text]) > 1:
        raise Unclear(
            f"has rows for {kind}s {quote(named[0])} and {quote(named[1])}, which cannot both be {quote(ref)}"
        )
    refs = Column.filled(ref, len(screen.is_out))
    return Owners(refs, Role.MPAN, _unit_unused(given)) if given.mpan else Owners(refs, Role.UNIT)


def _unit_unused(given: Conventions) -> list[str]:
    return [f"its readings are assets' own, not the whole of unit {quote(given.unit)}"] if given.unit else []


def _digits(text: str) -> str:
    return meter_point_digits(text, is_mprn(text))


def _by_meter_point(mpans: Column, given: Conventions, screen: Screen) -> Owners:
    refs, notes = _checked(mpans, _digits, given.mpan, "MPAN", screen), _unit_unused(given)
    # Such a number is no registered asset's, so it is never stored. Its readings can still be checked.
    if unsound := [ref for ref in refs.texts if ref and not is_meter_point(ref)]:
        more = f" and {len(unsound) - 1:,} more" if len(unsound) > 1 else ""
        notes.append(f"the check digit is wrong in MPAN {unsound[0]}{more}; a spreadsheet may have rounded it")
    return Owners(refs, Role.MPAN, notes)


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
