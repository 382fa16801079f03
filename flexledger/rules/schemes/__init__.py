"""The payment schemes. To add one, add a module here that defines `SCHEME`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from flexledger.core.text import not_one_of
from flexledger.rules.scheme import Scheme


@cache
def by_name() -> dict[str, Scheme]:
    found: list[Scheme] = [import_module(f"{__name__}.{module.name}").SCHEME for module in iter_modules(__path__)]
    return {scheme.name: scheme for scheme in found}


def named(name: object) -> Scheme:
    if not isinstance(name, str) or name not in by_name():
        raise ValueError(not_one_of(name, by_name(), "scheme"))
    return by_name()[name]
