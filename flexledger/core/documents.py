"""Reading JSON documents so that every problem is found in one pass and named by its place."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge
from flexledger.core.files import MIB, read_text
from flexledger.core.text import not_one_of

MAX_NESTING = 20
# A parsed value takes up to forty times the room of its text. These let in the longest list of assets, and little more.
MAX_ITEMS = 250_000
MAX_CONTAINERS = 2 * MAX_ITEMS + 1
MAX_VALUES = 4_000_000
MAX_NAMES = 5_000

T = TypeVar("T")


class _Repeating(dict[str, Any]):
    """An object that gave some field twice. JSON parsers would silently keep the last."""

    repeated: list[str]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) == len(pairs):
        return fields
    repeating = _Repeating(fields)
    repeating.repeated = [name for name, times in Counter(name for name, _ in pairs).items() if times > 1]
    return repeating


def _object_among(names: set[str], pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names.update(fields := _object(pairs))
    if len(names) > MAX_NAMES:
        raise _too_many(MAX_NAMES, "different fields")
    return fields


def _too_many(limit: int, what: str) -> TooLarge:
    return TooLarge(f"has more than the limit of {limit:,} {what}; split it")


_NOT_MARKS = bytes(set(range(256)) - set(b'"[]{},'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def _marks(text: str) -> Iterator[NDArray[np.uint8]]:
    """The brackets and commas that are outside strings. A piece at a time, so that other threads get their turns."""
    in_string, escape = False, b""
    for first in range(0, len(text), MIB):
        raw = (escape + text[first : first + MIB].encode(errors="replace")).replace(b"\\\\", b"")
        escape = b"\\" if raw.endswith(b"\\") else b""
        marks = np.frombuffer(raw.replace(b'\\"', b"").translate(None, _NOT_MARKS), dtype=np.uint8)
        quotes = marks == ord('"')
        yield marks[~((np.logical_xor.accumulate(quotes) ^ in_string) | quotes)]
        in_string ^= bool(np.count_nonzero(quotes) % 2)


def _check_shape(text: str, *, is_bounded: bool) -> None:
    """Count what the text holds, without building any of it."""
    if len(text) < 1_000 and text.count("[") + text.count("{") <= MAX_NESTING:
        return
    depth = containers = commas = 0
    unfinished = [0] * (MAX_NESTING + 1)  # By depth, the commas so far in the last list or object to be opened.
    allowed = [MAX_ITEMS] * (MAX_NESTING + 1)
    for marks in filter(len, _marks(text)):
        steps = _STEPS[marks]
        depths = depth + steps.cumsum(dtype=np.int32)
        depth, deepest = int(depths[-1]), int(depths.max())
        if deepest > MAX_NESTING:
            raise TooLarge(f"is nested more than {MAX_NESTING} deep")
        if not is_bounded or len(text) < MAX_NAMES:
            continue
        for level in range(1, deepest + 1):
            own = marks[(depths == level) & (steps >= 0)]
            starts = np.flatnonzero(own != ord(","))
            sizes = np.diff(starts, prepend=-1 - unfinished[level], append=len(own))
            limits = np.append(allowed[level], np.where(own[starts] == ord("{"), MAX_NAMES, MAX_ITEMS))
            if len(passed := limits[sizes > limits]):
                raise _too_many(passed[0], "items in a list" if passed[0] == MAX_ITEMS else "fields in an object")
            unfinished[level], allowed[level] = sizes[-1] - 1, limits[-1]
        containers, commas = containers + int((steps > 0).sum()), commas + int((steps == 0).sum())
        if containers > MAX_CONTAINERS:
            raise _too_many(MAX_CONTAINERS, "lists and objects")
        if commas >= MAX_VALUES:
            raise _too_many(MAX_VALUES, "values")


def parse_json(text: str, *, is_bounded: bool = True) -> object:
    """Numbers with a point come back as `Decimal`, so that none passes through a float."""
    if not text or text.isspace():
        raise InvalidInput("is empty")
    _check_shape(text, is_bounded=is_bounded)
    as_object = partial(_object_among, set()) if is_bounded else _object
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=str, object_pairs_hook=as_object)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidInput([Problem(place, f"is not valid JSON: {error.msg}")]) from None
    except (ValueError, ArithmeticError):
        raise InvalidInput("holds a number too long to read") from None


def parse_body(body: bytes) -> object:
    try:
        return parse_json(body.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InvalidInput("the body is not UTF-8") from None
    except Refusal as refusal:
        raise refusal.within("body") from None


def load_json(path: Path, *, max_bytes: int) -> object:
    """For a command, whose file may be a whole market and whose memory is its own."""
    return parse_json(read_text(path, max_bytes=max_bytes), is_bounded=False)


class Fields:
    """One object of a document. A bad field adds a problem and reads as `None`, and reading goes on."""

    def __init__(self, values: dict[str, Any], place: str, problems: list[Problem]) -> None:
        self.values = values
        self.place = place
        self.problems = problems
        self._problems_before = len(problems)
        for name in getattr(values, "repeated", ()):
            self.refuse("is given twice", name)

    @classmethod
    def root(cls, document: object) -> "Fields":
        if not isinstance(document, dict):
            raise InvalidInput("must be a JSON object")
        return cls(document, "", [])

    @property
    def is_sound(self) -> bool:
        """Whether reading has found no problem since this object was opened."""
        return len(self.problems) == self._problems_before

    def place_of(self, name: str) -> str:
        return ".".join(part for part in (self.place, name) if part)

    def refuse(self, cause: str, name: str = "") -> None:
        self.problems.append(Problem(self.place_of(name), cause))

    def allow_only(self, names: Iterable[str], *, what: str = "field") -> None:
        """A misspelt field that was passed over could silently change a payment."""
        allowed = set(names)
        for name in self.values:
            if name not in allowed:
                self.refuse(not_one_of(name, allowed, what))

    def optional(self, name: str, parse: Callable[[object], T]) -> T | None:
        value = self.values.get(name)
        try:
            return None if value is None else parse(value)
        except ValueError as error:
            self.refuse(str(error), name)
            return None

    def required(self, name: str, parse: Callable[[object], T]) -> T | None:
        if self.values.get(name) is None:
            self.refuse("is missing", name)
        return self.optional(name, parse)

    def child(self, name: str) -> "Fields":
        return Fields(self.optional(name, _as_object) or {}, self.place_of(name), self.problems)

    def each(self, name: str, parse: Callable[[object], T]) -> list[T]:
        """The good items of a list that must be there."""
        items = []
        for index, value in enumerate(self.required(name, _as_list) or ()):
            try:
                items.append(parse(value))
            except ValueError as error:
                self.refuse(str(error), f"{name}[{index}]")
        return items

    def objects(self, name: str) -> Iterator["Fields"]:
        """The objects of a list that may be absent."""
        for index, value in enumerate(self.optional(name, _as_list) or ()):
            if isinstance(value, dict):
                yield Fields(value, self.place_of(f"{name}[{index}]"), self.problems)
            else:
                self.refuse("must be an object", f"{name}[{index}]")


def _as_object(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be an object")
    return value


def _as_list(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError("must be a list")
    return value


def parse_whole(value: object) -> int:
    if isinstance(value, str) and value.strip().isascii() and value.strip().isdigit() and len(value) < 20:
        return int(value)
    if isinstance(value, Decimal) and value.adjusted() < 20 and value == value.to_integral_value():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise ValueError("must be a whole number")
    return value


def parse_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value
