"""Reading JSON documents so that every problem is found in one pass and named by its place."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge
from flexledger.core.files import read_text
from flexledger.core.text import not_one_of

MAX_NESTING = 20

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


_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def _check_nesting(text: str) -> None:
    if len(text) < 1_000 and text.count("[") + text.count("{") <= MAX_NESTING:
        return
    raw = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _STRUCTURE)
    marks = np.frombuffer(raw, dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise TooLarge(f"is nested more than {MAX_NESTING} deep")


def parse_json(text: str) -> object:
    """Numbers with a point come back as `Decimal`, so that none passes through a float."""
    if not text.strip():
        raise InvalidInput("is empty")
    _check_nesting(text)
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=str, object_pairs_hook=_object)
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
    return parse_json(read_text(path, max_bytes=max_bytes))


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
