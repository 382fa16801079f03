"""Pages that lead with what matters most, above the record's own fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.http import HttpRequest

from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, Tile


@dataclass(frozen=True)
class Step:
    """One stage of a process, with so many of its parts done."""

    name: str
    note: str
    done: int
    total: int = 1
    url: str = ""

    @property
    def is_done(self) -> bool:
        return 0 < self.total <= self.done

    @property
    def percent(self) -> int:
        return min(100 * self.done // self.total, 100) if self.total else 0


@dataclass(frozen=True)
class Headlines:
    tiles: Sequence[Tile] = ()
    sections: Sequence[Section] = ()
    steps: Sequence[Step] = ()
    title: str = ""
    """By default, the record's own name."""
    subtitle: str = ""


class HeadlinedAdmin(ViewOnlyAdmin):
    change_form_outer_before_template = "flexledger/headlines.html"

    def headlines(self, request: HttpRequest, record: Any) -> Headlines:
        return Headlines()

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        context["lead"] = self.headlines(request, context["original"])
        return super().render_change_form(request, context, *args, **kwargs)
