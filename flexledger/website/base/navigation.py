"""Each folder of the website that has a `urls` module is a section. It is found by itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any, NamedTuple

from django.urls import URLPattern, reverse

from flexledger import website
from flexledger.web import converters  # noqa: F401 (for the sections' routes)


@dataclass(frozen=True)
class Section:
    title: str
    order: int
    tabs: Sequence[tuple[str, str]]
    """Each a label and the name of a page. The section's own link leads to the first that the person may open."""
    routes: Sequence[URLPattern]
    is_public: bool = False


class Entry(NamedTuple):
    text: str
    url: str
    is_current: bool


def url_of(name: str, *arguments: object) -> str:
    return reverse(f"website:{name}", args=arguments)


@cache
def sections() -> list[Section]:
    names = [f"{website.__name__}.{each.name}.urls" for each in iter_modules(website.__path__) if each.ispkg]
    return sorted((import_module(name).SECTION for name in names if find_spec(name)), key=lambda each: each.order)


@cache
def pages() -> dict[str, tuple[Section, Any]]:
    """Each page's section and class, by its name."""
    routes = [(section, route) for section in sections() for route in section.routes]
    return {str(route.name): (section, getattr(route.callback, "view_class", None)) for section, route in routes}


def menus(*, page: str, tab: str, is_public: bool, may_open: Callable[[str], bool]) -> tuple[list[Entry], list[Entry]]:
    """The sections and the current one's tabs. The public have only tabs, which then take the place of sections."""
    current = pages()[page][0] if page in pages() else None
    top, tabs = list[Entry](), list[Entry]()
    for section in (each for each in sections() if each.is_public == is_public):
        own = [Entry(text, url_of(name), name == (tab or page)) for text, name in section.tabs if may_open(name)]
        if is_public:
            top += own
        elif own:
            # Someone who may open only a later tab would be misled by the section's title.
            is_partial = len(own) == 1 and not may_open(section.tabs[0][1])
            top.append(Entry(own[0].text if is_partial else section.title, own[0].url, section is current))
            tabs = own if section is current and len(own) > 1 else tabs
    return top, tabs
