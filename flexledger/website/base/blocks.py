"""The parts of a page. Text is escaped, so markup must come from `format_html` or a template."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from django.http import HttpRequest
from django.utils.html import format_html, format_html_join
from django.utils.text import slugify

Tone = Literal["plain", "good", "info", "warning", "bad"]

PAGE_SIZE = 50


def link(text: object, url: str) -> str:
    return format_html('<a href="{}">{}</a>', url, text)


def tag(text: object, tone: Tone = "plain") -> str:
    return format_html('<strong class="tag {}">{}</strong>', tone, text)


def joined(parts: Sequence[object], separator: str = ", ") -> str:
    return format_html_join(separator, "{}", ([part] for part in parts))


def with_note(text: object, note: object) -> str:
    """Two lines in one cell, the second quieter."""
    return format_html("{}<small>{}</small>", text, note) if note else format_html("{}", text)


class Link(NamedTuple):
    text: str
    url: str
    style: Literal["primary", "secondary", "danger"] = "secondary"


@dataclass(frozen=True)
class Block:
    template: ClassVar[str]
    _: KW_ONLY
    title: str = ""
    note: object = ""
    """A sentence under the title."""


@dataclass(frozen=True)
class Text(Block):
    template = "website/base/text.html"
    text: object = ""
    """A blank line starts a new paragraph."""
    bullets: Sequence[object] = ()


@dataclass(frozen=True)
class Details(Text):
    """Closed until its title is pressed."""

    template = "website/base/details.html"
    within: Sequence[Block] = ()


@dataclass(frozen=True)
class Notice(Text):
    template = "website/base/notice.html"
    tone: Tone = "info"


@dataclass(frozen=True)
class Facts(Block):
    """Labels and their values. One whose value is `None` is left out."""

    template = "website/base/facts.html"
    rows: Sequence[tuple[str, object]]


class Figure(NamedTuple):
    label: str
    value: object
    note: object = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Figures(Block):
    template = "website/base/figures.html"
    figures: Sequence[Figure]


@dataclass(frozen=True)
class Buttons(Block):
    """Links that look like buttons. `None` is left out, and `Page.button` gives it for a page that is not allowed."""

    template = "website/base/buttons.html"
    links: Sequence[Link | None]


class Task(NamedTuple):
    text: str
    url: str
    status: str
    tone: Tone = "plain"
    hint: object = ""


@dataclass(frozen=True)
class Tasks(Block):
    template = "website/base/tasks.html"
    tasks: Sequence[Task]
    empty: object = ""


@dataclass(frozen=True)
class Chart(Block):
    """From `output.charts`. A screen reader gets only its description, so give the figures on the page too."""

    template = "website/base/chart.html"
    svg: str


@dataclass(frozen=True)
class Search(Block):
    """A box whose words come back as `?q=`."""

    template = "website/base/search.html"
    label: str
    words: str = ""


@dataclass(frozen=True)
class Table(Block):
    """Its first `left` columns are text, and the rest are figures. On a phone each row becomes a card."""

    template = "website/base/table.html"
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    _: KW_ONLY
    left: int = 1
    is_prose: bool = False
    """Its cells are sentences, which on a phone go one below another."""
    empty: object = "There are none."
    total: Sequence[object] = ()
    previous_url: str = ""
    next_url: str = ""

    @classmethod
    def paged(
        cls,
        request: HttpRequest,
        header: Sequence[str],
        records: Any,
        rows: Callable[[list[Any]], Sequence[Sequence[object]]],
        **options: Any,
    ) -> "Table":
        """One page of an ordered query or a list, which is never counted. `rows` is given that page's records."""
        name = "-".join(filter(None, [slugify(options.get("title", "")), "page"]))
        asked = request.GET.get(name, "")
        number = max(1, int(asked)) if asked.isascii() and asked.isdecimal() and len(asked) < 7 else 1
        found = list(records[(number - 1) * PAGE_SIZE : number * PAGE_SIZE + 1])

        def url(page: int) -> str:
            query = request.GET.copy()
            query[name] = str(page)
            # With its path, because a page that a worker made is shown at another address.
            return f"{request.path}?{query.urlencode()}"

        previous_url, next_url = url(number - 1) if number > 1 else "", url(number + 1) if found[PAGE_SIZE:] else ""
        return cls(header, rows(found[:PAGE_SIZE]), previous_url=previous_url, next_url=next_url, **options)

    @property
    def columns(self) -> list[tuple[str, bool]]:
        return [(heading, index >= self.left) for index, heading in enumerate(self.header)]

    @property
    def lines(self) -> list[list[tuple[str, bool, object]]]:
        columns, rows = self.columns, [*self.rows, *([self.total] if self.total else [])]
        return [[(*column, cell) for column, cell in zip(columns, row, strict=True)] for row in rows]


@dataclass(frozen=True)
class Part(Block):
    """Any other template, which finds its values in `block.values`."""

    template: str  # type: ignore[misc]
    values: Mapping[str, object] = field(default_factory=dict)
