"""The numbers in a list: one decimal mark for the whole file, and each number in its field's own unit."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.tables.decimals import DecimalMark, UnclearMark, as_plain_decimals, ask_mark

PERCENT = "%"
_SCALES = ({"W": 0, "kW": 3, "kWp": 3, "MW": 6, "MWp": 6}, {"Wh": 0, "kWh": 3, "MWh": 6}, {"V": 0, "volts": 0, "kV": 3})
"""Units of one measure, each with its power of ten."""
_MOST_KV, _MOST_UNCLEAR_VOLTS = 132, 400

_OPTION = "the decimal mark as "
_LONGEST = 120
_WORD = "A-Za-z£$€%/"
_FIGURE = re.compile(rf"((?:[^0-9]*[{_WORD}]\s*)?)([^{_WORD}]+?(?:[eE][-+]?[0-9]+)?)((?:\s*[{_WORD}].*)?)")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_THOUSANDS_BY_COMMA = re.compile(r"-?[1-9][0-9]{0,2}(?:,[0-9]{3})+")
_THOUSANDS_BY_POINT = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_DECIMAL_COMMA = re.compile(r"-?(?:0,[0-9]+|[0-9]{1,3},(?:[0-9]{1,2}|[0-9]{4,}))")


def unit_of(name: str) -> str:
    """A field's name ends in its unit, as `capacity_kw` does."""
    return _among((unit for scale in _SCALES for unit in scale), name.rpartition("_")[2])


def units_like(unit: str) -> Mapping[str, int]:
    return next((scale for scale in _SCALES if unit in scale), {})


def _among(units: Iterable[str], typed: str) -> str:
    return next((unit for unit in units if unit.lower() == typed.strip().lower()), "")


class Figure(NamedTuple):
    """A cell such as £1,329.50/MWh, in its three parts."""

    before: str
    number: str
    after: str

    @classmethod
    def of(cls, cell: str) -> "Figure":
        parts = _FIGURE.fullmatch(cell) if len(cell) <= _LONGEST else None
        return cls(*parts.groups()) if parts else cls(cell, "", "")


class NumberColumn(NamedTuple):
    name: str
    unit: str
    """The one that its heading gives."""
    cells: Sequence[str]


def read_numbers(
    columns: Sequence[NumberColumn],
    places: Sequence[str],
    *,
    mark: DecimalMark | None,
    separator: str,
    is_typed: Callable[[str], bool],
    other_cells: Iterable[str],
) -> dict[str, list[str]]:
    """Each column's cells as plain decimals. A sign such as £ or % stays, for the field's own parser to judge.

    A workbook's number cells are not `is_typed`: they have no mark, and say nothing of how the others were typed.
    """
    figures = {cell: Figure.of(cell) for column in columns for cell in dict.fromkeys(column.cells)}
    typed = {cell: figure for cell, figure in figures.items() if figure.number and is_typed(cell)}
    numbers = [figure.number for figure in typed.values()]
    try:
        mark = mark or _mark_by_context(list(typed.values()), separator, other_cells)
        plain = as_plain_decimals(numbers, mark, separator=separator, option=_OPTION)
    except UnclearMark as doubt:
        cells = {cell for cell, figure in typed.items() if figure.number == doubt.example}
        where = next((_place(c, cell, places) for c in columns for cell in c.cells if cell in cells), "")
        raise doubt.within(where) from None
    figures |= {
        cell: figure._replace(number=number) for (cell, figure), number in zip(typed.items(), plain, strict=True)
    }
    return {column.name: _in_own_unit(column, figures, places) for column in columns}


def _mark_by_context(figures: Sequence[Figure], separator: str, other_cells: Iterable[str]) -> DecimalMark | None:
    """Where the numbers prove neither mark. Another column's 50,72 is enough to doubt 1.250, but not to read it."""
    by_point = [each for each in figures if "." in each.number]
    by_comma = [each for each in figures if "," in each.number]
    is_point_unproved = all(_THOUSANDS_BY_POINT.fullmatch(each.number) for each in by_point)
    is_pounds = all("£" in each.before and _THOUSANDS_BY_COMMA.fullmatch(each.number) for each in by_comma)
    if not (is_point_unproved and is_pounds and (by_point or by_comma)):
        return None
    if any(map(_DECIMAL_COMMA.fullmatch, other_cells)):
        raise ask_mark((by_point or by_comma)[0].number, _OPTION)
    # Whoever puts £ before 1,250 means over a thousand pounds, unless semicolons show a continental spreadsheet.
    return "point" if by_comma and separator != ";" else None


def _place(column: NumberColumn, cell: str, places: Sequence[str]) -> str:
    return f"{places[column.cells.index(cell)]}, {column.name}"


def _in_own_unit(column: NumberColumn, figures: Mapping[str, Figure], places: Sequence[str]) -> list[str]:
    own, texts = unit_of(column.name), {}
    for cell in dict.fromkeys(column.cells):
        try:
            texts[cell] = _converted(cell, figures[cell], given=column.unit, own=own)
        except ValueError as error:
            raise Unclear([Problem(_place(column, cell, places), f"{quote(cell)} {error}")]) from None
    return [texts[cell] for cell in column.cells]


def _converted(cell: str, figure: Figure, *, given: str, own: str) -> str:
    """A cell's own unit stands over the one that its heading has `given`. What is no number is left to its parser."""
    before, number, after = figure
    if not _PLAIN.fullmatch(number):
        if "." in cell and _PLAIN.fullmatch(number.replace(",", ".")):
            raise ValueError("has a decimal point, but the decimal mark was given as a comma")
        return cell
    if given == PERCENT and not (before or after):
        # A spreadsheet keeps 10% as 0.1.
        if 0 < Decimal(number) <= 1:
            raise ValueError("may be a share or a percentage; take % out of the heading, and write 0.1 or 10%")
        return number + PERCENT
    scale = units_like(own)
    if not scale or before or (after and not _among(scale, after)):
        return before + number + after
    unit = _among(scale, after) or given or _evident_unit(Decimal(number), own)
    if scale[unit] == scale[own]:
        return number
    sign, digits, exponent = Decimal(number).as_tuple()
    return f"{Decimal((sign, digits, int(exponent) + scale[unit] - scale[own])):f}"


def _evident_unit(number: Decimal, own: str) -> str:
    """A distribution network runs from 230 V to 132 kV, so most voltages need no unit. Powers overlap, and do."""
    if own == "kV" and not _MOST_KV < number <= _MOST_UNCLEAR_VOLTS:
        return "kV" if number <= _MOST_KV else "V"
    choices = "(V) or (kV)" if own == "kV" else "(kWh) or (MWh)" if own.endswith("h") else "(kW) or (MW)"
    raise ValueError(f"has no unit; write it after the number, or put {choices} after the heading")
