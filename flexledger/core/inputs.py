"""Checking what an operation is given, whoever gives it.

A kind of value, such as `core.values.Price`, is a type that carries its own parser. A door reads what a person typed
with that parser, and an operation puts what it is handed through the same one, so both refuse in the same words.
"""

import dataclasses
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache, lru_cache, wraps
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    ParamSpec,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

import msgspec

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, OUTSIDE_YEARS
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.text import not_one_of

P = ParamSpec("P")
R = TypeVar("R")

Check = Callable[[Any, str, list[Problem]], Any]
"""Gives the value at a place, tidied, after adding whatever is wrong with it to the list."""

_NOUNS = {int: "a whole number", str: "text", bool: "true or false", date: "a date", datetime: "a time"}
_UNSTORABLE = re.compile(r"[\0\ud800-\udfff]")
_COLLECTIONS = (list, tuple, set, frozenset)


@dataclass(frozen=True)
class Format:
    """Goes in an `Annotated`. `parse` raises `ValueError`, and `write` turns a parsed value back into what it reads."""

    parse: Callable[[Any], Any]
    write: Callable[[Any], object] = lambda value: value
    typed: Callable[[str], str] = lambda text: text
    """From `core.typed`: turns what a person typed, such as £1,250, into what `parse` reads."""


def parser_of(kind: Any) -> Callable[[Any], Any]:
    """For a door's field, from a kind of value or from a plain parser."""
    found = [each.parse for each in getattr(kind, "__metadata__", ()) if isinstance(each, Format)]
    return found[-1] if found else kind


def typed_parser_of(kind: Any) -> Callable[[Any], Any]:
    """As `parser_of`, for text from a form, a sheet or a command."""
    found = [each for each in getattr(kind, "__metadata__", ()) if isinstance(each, Format)]
    return (lambda text: found[-1].parse(found[-1].typed(text))) if found else kind


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Input:
    """What one operation is asked to do. It cannot be made with a bad value: it raises with every problem at once."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        problems: list[Problem] = []
        for name, value in _checked_fields(self, "", problems).items():
            object.__setattr__(self, name, value)
        if problems := problems or list(self.problems()):
            raise InvalidInput(problems)

    def problems(self) -> Iterator[Problem]:
        """Those that involve several fields, each of which is sound by itself."""
        return iter(())


def checked(operation: Callable[P, R]) -> Callable[P, R]:
    """Mark an operation. Each argument is checked against its annotation before the operation sees any."""

    @wraps(operation)
    def call(*args: P.args, **given: P.kwargs) -> R:
        checks, problems = _checks_of(operation), list[Problem]()
        tidied: Any = {name: checks.get(name, _anything)(value, name, problems) for name, value in given.items()}
        if problems:
            raise InvalidInput(problems)
        return operation(*args, **tidied)

    return call


@cache
def _checks_of(owner: Any) -> dict[str, Check]:
    """Of a function's parameters, or a record's fields."""
    hints = get_type_hints(owner, vars(sys.modules[owner.__module__]), include_extras=True)
    return {name: _check_for(hint) for name, hint in hints.items() if name != "return"}


def _checked_fields(record: Any, place: str, problems: list[Problem]) -> dict[str, Any]:
    """Those that tidying changed."""
    changed = {}
    for name, check in _checks_of(record.__class__).items():
        value = getattr(record, name)
        if (tidied := check(value, f"{place}.{name}" if place else name, problems)) is not value:
            changed[name] = tidied
    return changed


def _anything(value: Any, place: str, problems: list[Problem]) -> Any:
    return value


def _check_for(hint: Any) -> Check:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _of_kinds(_check_for(parts[0]), [each for each in parts[1:] if isinstance(each, Format)])
    if origin in (Union, UnionType):
        return _either(parts)
    if origin is Literal:
        return _of_kinds(_anything, [Format(lambda value: _among(value, parts))])
    if isinstance(origin, type) and issubclass(origin, Mapping):
        return _mapping(*map(_check_for, parts))
    if origin is tuple and ... not in parts:
        return _of_class(tuple)
    if isinstance(origin, type) and issubclass(origin, Iterable):
        return _collection(_check_for(parts[0]))
    return (
        _of_class(hint)
        if isinstance(hint, type) and hint not in (Any, object) and not getattr(hint, "_is_protocol", False)
        else _anything
    )


def _among(value: Any, choices: tuple[Any, ...]) -> Any:
    if value not in choices:
        raise ValueError(not_one_of(value, map(str, choices), "choice"))
    return value


def _of_kinds(check_type: Check, kinds: list[Format]) -> Check:
    def tidy(value: Any) -> Any:
        for kind in kinds:
            if (tidied := kind.parse(kind.write(value))) != value:
                value = tidied
        return value

    tidy_number = lru_cache(4_096)(tidy)  # An import repeats the same few times, powers and prices.

    def check(value: Any, place: str, problems: list[Problem]) -> Any:
        before, value = len(problems), check_type(value, place, problems)
        try:
            if len(problems) == before and (tidied := (tidy_number if type(value) is int else tidy)(value)) != value:
                value = tidied
        except (ValueError, OverflowError) as error:
            problems.append(Problem(place, str(error)))
        return value

    return check


def _either(hints: tuple[Any, ...]) -> Check:
    checks = [_check_for(hint) for hint in hints if hint is not NoneType]

    def check(value: Any, place: str, problems: list[Problem]) -> Any:
        if value is None and NoneType in hints:
            return None
        for option in checks:
            tidied = option(value, place, found := list[Problem]())
            if not found:
                return tidied
        problems += found
        return value

    return check


def _collection(check_item: Check) -> Check:
    def check(value: Any, place: str, problems: list[Problem]) -> Any:
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            problems.append(Problem(place, "must be a list"))
        elif type(value) in _COLLECTIONS and check_item is not _anything:  # Reading a stream would use it up.
            items = [check_item(item, f"{place}[{index}]", problems) for index, item in enumerate(value)]
            same_sort: Any = type(value)
            return value if all(new is old for new, old in zip(items, value, strict=True)) else same_sort(items)
        return value

    return check


def _mapping(check_key: Check, check_item: Check) -> Check:
    def check(value: Any, place: str, problems: list[Problem]) -> Any:
        if not isinstance(value, Mapping):
            problems.append(Problem(place, "must be an object"))
            return value
        return {check_key(k, place, problems): check_item(item, f"{place}.{k}", problems) for k, item in value.items()}

    return check


def _fault(value: Any, wanted: type) -> str:
    """What no value of a type may be, whatever its kind."""
    is_lookalike = (wanted is int and isinstance(value, bool)) or (wanted is date and isinstance(value, datetime))
    if is_lookalike or not isinstance(value, wanted):
        return "is missing" if value is None else f"must be {_NOUNS.get(wanted, f'of type {wanted.__name__}')}"
    if wanted is int and abs(value) >= 2**63:  # type: ignore[arg-type]
        return "is too large"
    if wanted is str and _UNSTORABLE.search(value):  # type: ignore[call-overload]
        return "holds a control character"
    if isinstance(value, datetime) and value.tzinfo is None:
        return "has no offset"
    return OUTSIDE_YEARS if isinstance(value, date) and not FIRST_YEAR <= value.year <= LAST_YEAR else ""


def _of_class(wanted: type) -> Check:
    """A plain record is checked field by field, and then by its `problems`, if it has any.

    An event's record cannot be an `Input`, because whatever the log already holds must still be read.
    """
    replace: Any = (
        msgspec.structs.replace
        if issubclass(wanted, msgspec.Struct)
        else dataclasses.replace
        if dataclasses.is_dataclass(wanted) and not issubclass(wanted, Input)
        else getattr(wanted, "_replace", None)
    )

    def check(value: Any, place: str, problems: list[Problem]) -> Any:
        if fault := _fault(value, wanted):
            problems.append(Problem(place, fault))
        elif replace:
            before = len(problems)
            if changed := _checked_fields(value, place, problems):
                value = replace(value, **changed)
            if len(problems) == before and callable(own := getattr(value, "problems", None)):
                problems += (problem.within(place) for problem in own())
        return value

    return check
