"""Whose readings each row holds: a unit's or an asset's, named by its ref, or those of one meter point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexledger.core.errors import Unclear, quote
from flexledger.core.tables.columns import Column
from flexledger.core.text import parse_ref
from flexledger.metering.files.conventions import is_mprn
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.submission import Screen
from flexledger.rules.identifiers import meter_point_digits, mpan_check_digit


class Owners(NamedTuple):
    refs: Column
    kind: Role


def read_owners(body: Body) -> Owners:
    given, owners = body.layout.conventions, _find(body)
    if given.unit and owners.kind != Role.UNIT:
        body.notes.append(f"its readings are assets' own, not the whole of unit {quote(given.unit)}")
    # Such a number is no registered asset's, so it is never stored. Its readings can still be checked.
    if owners.kind == Role.MPAN and (unsound := list(filter(_has_a_wrong_check_digit, owners.refs.texts))):
        more = f" and {len(unsound) - 1:,} more" if len(unsound) > 1 else ""
        body.notes.append(f"the check digit is wrong in MPAN {unsound[0]}{more}; a spreadsheet may have rounded it")
    return owners


def _find(body: Body) -> Owners:
    given, index = body.layout.conventions, body.header.owner()
    if index is not None:
        kind, column = body.header.roles[index], body.columns[index]
        if kind == Role.MPAN:
            return Owners(_checked(column, _digits, given.mpan, "MPAN", body.screen), kind)
        if not given.mpan:
            return Owners(
                _checked(column, parse_ref, given.unit if kind == Role.UNIT else None, kind, body.screen), kind
            )
        if len(named := [text for text in column.texts if text]) > 1:
            both = f"{kind}s {quote(named[0])} and {quote(named[1])}"
            raise Unclear(f"has rows for {both}, which cannot both be {quote(given.mpan)}")
    if not (ref := given.mpan or given.unit):
        raise Unclear("does not say whose readings it holds; give --unit REF, or --mpan NUMBER for one asset's")
    return Owners(Column.filled(ref, body.size), Role.MPAN if given.mpan else Role.UNIT)


def _has_a_wrong_check_digit(digits: str) -> bool:
    return len(digits) == 13 and mpan_check_digit(digits[:12]) != int(digits[12])


def _digits(text: str) -> str:
    return meter_point_digits(text, is_mprn(text))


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
