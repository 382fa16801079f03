"""Workbook cells that have no value: errors, and formulas that were never calculated.

The parser would give each as empty or as 0. So it is given a marked text in their place, which is refused if a reader
comes to use it. One on another sheet, or in a column that is not read, does no harm.
"""

import re

import polars as pl

from flexledger.core.errors import InvalidInput, Problem

MARK = "#NO-VALUE!"

_CAUSES = {
    "error": "holds a spreadsheet error, such as #N/A",
    "formula": "holds a formula that was never calculated; open the workbook in a spreadsheet program, recalculate it "
    "(Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it",
    "merged": "is merged over several readings, so it could be each one's value or their sum; unmerge it, and give "
    "each reading its own value",
}
_RECALCULATE = re.compile(rb"""\sfullCalcOnLoad\s*=\s*["'](?:1|true)["']""")
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(["'][^<>]*)""")
_CELL = rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>\s[^<>]*+)?(?<!/)>\s*+"
_FORMULA = rb"<(?P=prefix)f(?:\s[^<>]*?)?(?:/>|>[^<]*+</(?P=prefix)f>)\s*+"
_END = rb"\s*+</(?P=prefix)c>"
_ERROR = re.compile(
    rb"""(?=<[^<>]*?\st=["']e["'])%b(?:%b)?(?:<(?P=prefix)v>[^<]*+</(?P=prefix)v>)?%b""" % (_CELL, _FORMULA, _END)
)
_BLANK_RESULT = re.compile(
    rb"%b%b(?P<result><(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<zero>0(?:\.0+)?)?</(?P=prefix)v>)?%b"
    % (_CELL, _FORMULA, _END)
)
_TEXT_TYPE = re.compile(rb"""\st=["']str["']""")
_PLACE = re.compile(rb"""\sr=["']([A-Za-z]{1,3}[0-9]{1,9})["']""")


def awaits_calculation(xml: bytes) -> bool:
    """A program that cannot calculate asks whoever opens its workbook to do so. Excel and LibreOffice do not ask."""
    return b"fullCalcOnLoad" in xml and bool(_RECALCULATE.search(xml))


def marked(xml: bytes, *, awaits_calculation: bool, keep_errors: bool) -> bytes:
    """Some rows of a sheet. With `keep_errors`, an error becomes its own text, such as #N/A."""

    def unless_calculated(cell: re.Match[bytes]) -> bytes:
        # openpyxl leaves a result out, and XlsxWriter puts 0. But a formula may truly give 0, or an empty text.
        has_result = cell["zero"] or (cell["result"] and _TEXT_TYPE.search(cell["attributes"] or b""))
        return cell[0] if has_result and not awaits_calculation else _mark(cell, b"formula")

    if b't="e"' in xml or b"t='e'" in xml:
        xml = xml if keep_errors else _ERROR.sub(lambda cell: _mark(cell, b"error"), xml)
        xml = _ERROR_TYPE.sub(rb"\1str\2", xml)
    return _BLANK_RESULT.sub(unless_calculated, xml) if b"<f" in xml or b":f" in xml else xml


def _mark(cell: re.Match[bytes], kind: bytes) -> bytes:
    prefix, place = cell["prefix"], _PLACE.search(cell["attributes"] or b"")
    attribute, name = (place[0], place[1]) if place else (b"", b"")
    value = b"<%bv>%b %b %b</%bv>" % (prefix, MARK.encode(), kind, name, prefix)
    return b'<%bc%b t="str">%b</%bc>' % (prefix, attribute, value, prefix)


def refuse_marked(cells: pl.Series) -> None:
    if len(found := cells.filter(cells.str.contains(f"^{MARK} (?:{'|'.join(_CAUSES)})(?: |$)"))):
        _, kind, *name = found[0].split()
        raise InvalidInput([Problem(f"cell {name[0]}" if name else "a cell", _CAUSES[kind])])
