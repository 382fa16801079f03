"""Meter point numbers, postcodes, VAT numbers and groups of units, each reduced to one spelling."""

import hashlib
import re
from collections.abc import Iterable
from decimal import Decimal
from operator import mul

from stdnum import vatin
from stdnum.gb import vat as uk_vat

from flexledger.core.errors import quote
from flexledger.core.text import MAX_REF_LENGTH, parse_list, parse_text

_MPAN_WEIGHTS = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)
_POSTCODE = re.compile(r"([A-Z]{1,2}[0-9][A-Z0-9]?)([0-9][A-Z]{2})")
_IN_THOUSANDS = re.compile(r"[0-9]{1,2}(?:[,.][0-9]{3}){3,4}")
_UK_VAT_FORM = re.compile(r"(GB|XI)?(GD|HA)?[0-9]+")
MAX_METER_POINTS = 20


def mpan_check_digit(first_twelve: str) -> int:
    return int(sum(map(mul, _MPAN_WEIGHTS, map(int, first_twelve)))) % 11 % 10


def parse_meter_points(value: object, *, are_mprns: bool) -> tuple[str, ...]:
    """The 13-digit cores of MPANs or, in Northern Ireland, 11-digit MPRNs."""
    if isinstance(value, str) and (value.isdigit() or _IN_THOUSANDS.fullmatch(value)):
        return (_meter_point(value, are_mprns),)
    items = value if isinstance(value, list) else [value]
    texts = [str(item) if isinstance(item, int | Decimal) else item for item in items]
    numbers = {_meter_point(text, are_mprns) for item in texts for text in _listed(item)}
    if not 0 < len(numbers) <= MAX_METER_POINTS:
        raise ValueError(f"must have from 1 to {MAX_METER_POINTS} meter point numbers")
    return tuple(sorted(numbers))


def _listed(item: object) -> list[str]:
    """Commas part the numbers, unless they are the thousands that a spreadsheet put in one."""
    parts = [part.strip() for part in item.split(";")] if isinstance(item, str) else [item]
    return [
        text for part in parts for text in ([str(part)] if _IN_THOUSANDS.fullmatch(str(part)) else parse_list(part))
    ]


def meter_point_digits(text: str, are_mprns: bool) -> str:
    """Whether or not its check digit is right."""
    if len(text) == (11 if are_mprns else 13) and text.isascii() and text.isdigit():
        return text
    text = re.sub("[,.]", "", text) if not text.isdigit() and _IN_THOUSANDS.fullmatch(text) else text
    digits = "".join(text.split()).replace("-", "").lstrip("'").removesuffix(".0")
    if whole := re.fullmatch(r"([0-9])\.([0-9]{12})0*[eE]\+?12", digits):  # With an exponent, but no digit lost.
        digits = whole[1] + whole[2]
    if not digits.isdigit() and re.search(r"[0-9][eE]\+?[0-9]", text):
        raise ValueError(f"{quote(text)} has been shortened by a spreadsheet; format the column as text")
    if not are_mprns and len(digits := digits.removeprefix("S")) == 21:
        digits = digits[8:]  # The top line of a full MPAN describes the tariff, not the place.
    name, length = ("MPRN", 11) if are_mprns else ("MPAN", 13)
    if not (len(digits) == length and digits.isascii() and digits.isdigit()):
        raise ValueError(f"{quote(text)} is not an {name}, which has {length} digits")
    return digits


def _meter_point(text: str, are_mprns: bool) -> str:
    digits = meter_point_digits(text, are_mprns)
    if not are_mprns and mpan_check_digit(digits[:12]) != int(digits[12]):
        raise ValueError(f"{quote(text)} fails the MPAN check digit")
    return digits


def format_meter_point(number: str) -> str:
    """In groups, as on a bill, which also stops a spreadsheet from rounding it."""
    return " ".join(part for part in (number[:2], number[2:6], number[6:10], number[10:]) if part)


def parse_postcode(value: object) -> str:
    match = _POSTCODE.fullmatch("".join(value.split()).upper()) if isinstance(value, str) else None
    if not match:
        raise ValueError(f"{quote(value)} is not a full postcode, such as EX1 1AA")
    return f"{match[1]} {match[2]}"


def has_uk_vat_form(number: str) -> bool:
    """Whether it is meant as a UK number, even if it is mistyped."""
    return bool(_UK_VAT_FORM.fullmatch(number) and re.search("[1-9]", number))


def is_uk_vat_number(number: str) -> bool:
    return has_uk_vat_form(number) and uk_vat.is_valid(number)


def is_vat_number(number: str) -> bool:
    """Of the UK, or of another country whose code it starts with."""
    return is_uk_vat_number(number) or (not number.startswith(("GB", "XI")) and vatin.is_valid(number))


def is_same_vat_number(one: str, other: str) -> bool:
    """A UK number may be written with or without its prefix."""
    return uk_vat.compact(one) == uk_vat.compact(other)


def parse_vat_number(value: object) -> str:
    number = re.sub(r"[\s.-]", "", parse_text(value)).upper()
    if re.fullmatch(r"[A-Z0-9]{5,20}", number) and is_vat_number(number):
        return number
    if re.fullmatch(r"([A-Z]{2})?[0-9]{5,20}", number):
        raise ValueError(f"{quote(value)} is not a VAT number: its length, country code or check digits are wrong")
    raise ValueError(f"{quote(value)} is not a VAT number, such as GB999999973; if there is none, give none")


def parse_uk_vat_number(value: object) -> str:
    if not is_uk_vat_number(number := parse_vat_number(value)):
        raise ValueError(f"{quote(value)} is not a UK VAT number")
    return number


def group_ref(unit_refs: Iterable[str]) -> str:
    """The same for the same units, on any day and in any order. One unit goes by its own ref."""
    first, *others = refs = sorted(set(unit_refs))
    digest = hashlib.sha256("\n".join(refs).encode()).hexdigest()[:8]
    ending = f"-and-{len(others)}-{digest}" if others else ""
    return first[: MAX_REF_LENGTH - len(ending)] + ending
