"""Every operation is called directly, past every door, with a bad value in each place that takes a value.

What is bad is decided here, from a place's plain type and its name, and not from the kind that the operation names.
These tests have no database, so an operation that went on to read or store anything would fail them.
"""

import ast
import dataclasses
import inspect
import pkgutil
import random
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from functools import cache
from importlib import import_module
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import msgspec
import pytest

import flexledger
from flexledger.core.errors import InvalidInput
from flexledger.core.inputs import Input, checked

MODULES = [each.name for each in pkgutil.walk_packages(flexledger.__path__, "flexledger.")]
DOORS = [name for name in MODULES if {"api", "console", "website", "commands", "demo", "book"} & set(name.split("."))]

NOT_STORED = ("by", "key", "confirmed", "place", "problems", "password")
"""The door makes the first two. The next answer a question, or say where a fault lies. A password is only hashed."""

PARSED_INSIDE = {
    "change_fleet": "records",
    "submit_assets": "records",
    "import_assets": "records",
    "set_parameters": "values",
}
"""Raw fields that the operation parses itself, against what is stored. Their own apps' tests send them bad values."""

ONLY_LOOKED_UP = {"restore": "heads", "accept_agreement": "version", "erase": "subject"}
"""The first two must match what the portal holds already. A subject is a row of the code's own table."""


def is_checked(function):
    return function.__code__ is checked(print).__code__


def is_operation(found):
    return inspect.isfunction(found) and "operations" in found.__module__.split(".")


def name_of(operation):
    return f"{operation.__module__.removeprefix('flexledger.')}.{operation.__name__}"


OPERATIONS = sorted(
    {
        found
        for name in MODULES
        if "operations" in name.split(".")
        for found in vars(import_module(name)).values()
        if is_operation(found) and is_checked(found)
    },
    key=name_of,
)


@cache
def fields_of(owner):
    hints = get_type_hints(owner, vars(sys.modules[owner.__module__]), include_extras=True)
    return {name: hint for name, hint in hints.items() if name != "return"}


def is_record(hint):
    return dataclasses.is_dataclass(hint) or issubclass(hint, msgspec.Struct) or hasattr(hint, "_replace")


def holding(record, name):
    return lambda value: record(**dict.fromkeys(fields_of(record)) | {name: value})


def places(hint, place, give):
    """Each plain value inside `hint`: where a refusal should point, its type, and how to hand one over."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated and isinstance(parts[0], type) and is_record(parts[0]):
        yield place, parts[0], give
    elif origin is Annotated:
        yield from places(parts[0], place, give)
    elif origin in (Union, UnionType):
        for part in parts:
            yield from places(part, place, give)
    elif origin is Literal:
        yield place, str, give
    elif isinstance(origin, type) and issubclass(origin, Mapping):
        yield from places(parts[0], place, lambda value: give({value: None}))
        yield from places(parts[1], f"{place}.None", lambda value: give({None: value}))
    elif origin is tuple and ... not in parts:
        for index, part in enumerate(parts):
            yield from places(part, f"{place}[{index}]", lambda value: give((value,) * len(parts)))
    elif isinstance(origin, type) and issubclass(origin, Iterable):
        yield from places(parts[0], f"{place}[0]", lambda value: give([value]))
    elif isinstance(hint, type) and hint not in (NoneType, Any, object) and not getattr(hint, "_is_protocol", False):
        yield place, hint, give
        for name, field in fields_of(hint).items() if is_record(hint) else ():
            hold = holding(hint, name)
            if name in NOT_STORED:
                continue
            if issubclass(hint, Input):  # It refuses to be made, so it never reaches the operation.
                yield from places(field, name, hold)
            else:
                yield from places(field, f"{place}.{name}", lambda value, hold=hold: give(hold(value)))


def places_in(operation):
    for name, hint in fields_of(operation).items():
        if name not in (*NOT_STORED, (PARSED_INSIDE | ONLY_LOOKED_UP).get(operation.__name__)):
            yield from places(hint, name, lambda value, name=name: operation(**{name: value}))


def bad_values(seed):
    draw = random.Random(seed)
    word, huge = "".join(draw.choices("abc-1", k=draw.randint(1, 8))), draw.randrange(10**17, 2**63)
    instant, long_ago = (datetime(year, 1, 5, tzinfo=UTC) for year in (2026, draw.randint(1, 1800)))
    return {
        object: [draw.uniform(0.1, 0.9)],
        str: [f"{word}\0{word}", f"{word}\x1b{word}", f"{word}\udc80", word * 300_000, huge, word.encode()],
        int: [huge, -huge, True, "5"],
        "id": [2**63 + huge, True, "5"],
        "below zero": [-draw.randint(1, 10**7)],
        bool: [word, 1],
        date: [long_ago.date(), date.max, "2026-01-05", instant],
        datetime: [instant.replace(tzinfo=None), long_ago, instant.date()],
    }


def bad_at(place, kind, bad):
    name = place.replace(".None", "").replace("[0]", "").rpartition(".")[2]
    is_id = kind is int and (name == "id" or name.endswith(("_id", "_ids")))
    is_unsigned = kind is int and any(word in name for word in ("price", "capacity", "minutes"))
    return bad[object] + bad.get("id" if is_id else kind, []) + (bad["below zero"] if is_unsigned else [])


def is_refused(give, value, place):
    try:
        give(value)
    except InvalidInput as refusal:
        return place in [problem.place for problem in refusal.problems]
    except Exception:
        return False
    return False


@pytest.mark.parametrize("operation", OPERATIONS, ids=name_of)
def test_a_bad_value_is_refused_at_its_place_before_anything_is_stored(operation):
    taken = {
        place: ascii(value)[:30]
        for place, kind, give in places_in(operation)
        for value in bad_at(place, kind, bad_values(f"{name_of(operation)} {place}"))
        if not is_refused(give, value, place)
    }
    assert not taken, taken


def named_in(module):
    """The globals of a module, and what it takes from other modules by attribute."""
    yield from vars(module).values()
    for node in ast.walk(ast.parse(Path(module.__file__).read_text())):
        is_dotted = isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)
        if is_dotted and inspect.ismodule(other := vars(module).get(node.value.id)):
            yield getattr(other, node.attr, None)


def test_every_operation_that_a_door_hands_a_value_checks_it():
    called = {found for name in DOORS for found in named_in(import_module(name)) if is_operation(found)}
    takes_values = {each for each in called if {"by"} < inspect.signature(each).parameters.keys() - {"now"}}
    assert len(takes_values) > 100
    assert sorted(name_of(each) for each in takes_values if not is_checked(each)) == []


def test_no_value_reaches_an_operation_by_position_where_it_would_go_unchecked():
    kinds = {each.kind for operation in OPERATIONS for each in inspect.signature(operation).parameters.values()}
    assert kinds == {inspect.Parameter.KEYWORD_ONLY}
