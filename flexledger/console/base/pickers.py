"""The field in which staff name a zone, unit, award or provider, and the suggestions that it shows as they type."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import Q, QuerySet
from django.http import Http404, HttpRequest, JsonResponse
from django.urls import reverse_lazy

from flexledger.console.base.matching import Matcher
from flexledger.core.calendar import date_text, london_date
from flexledger.core.errors import quote
from flexledger.dispatch.queries import groups
from flexledger.eventlog.loose_text import called
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.rules.products import SANDBOX_ZONE
from flexledger.trades.models import Award
from flexledger.web.fields import ParsedField

MOST_SUGGESTED, _MOST_NAMED = 10, 5


@dataclass(frozen=True)
class Pickable:
    name: str
    hint: str
    rows: Callable[[], QuerySet[Any]]
    paths: tuple[str, ...]
    """Where the words that are typed are looked for."""
    describe: Callable[[Any], str]

    @property
    def url(self) -> Any:
        return reverse_lazy("suggestions", args=[self.name])

    def suggestions(self, typed: str, most: int) -> list[Any]:
        """The record with this ref comes first, however many others contain it."""
        rows = self.rows()
        matching = rows.filter(Matcher().every_word(rows.model, self.paths, typed))
        return list(dict.fromkeys([*rows.filter(ref=typed), *matching[:most]]))[:most]

    def named(self, typed: str) -> list[Any]:
        """A ref as it is stored is never in doubt, even if it is also another record's name."""
        whole = called(typed) if "name" in self.paths else Q(ref__loosely_equals=typed)
        return list(self.rows().filter(ref=typed) or self.rows().filter(whole)[: _MOST_NAMED + 1])

    def listed(self, records: list[Any]) -> str:
        named = "; ".join(f"{each.ref} ({self.describe(each)})" for each in records[:_MOST_NAMED])
        return named + "; and more" * (len(records) > _MOST_NAMED)


def _award(award: Award) -> str:
    days = [date_text(london_date(at)) for at in (award.starts_at, award.ends_at) if at]
    return ", ".join(filter(None, [award.provider.name, award.zone.name, " to ".join(dict.fromkeys(days))]))


_OWN, _PROVIDER, _ZONE = ("ref", "name"), ("provider__ref", "provider__name"), ("zone__ref", "zone__name")
_BY_NAME = "Type part of its name or ref."

ZONE = Pickable("zone", _BY_NAME, lambda: Zone.objects.exclude(type=SANDBOX_ZONE).order_by("name"), _OWN, str)
PROVIDER = Pickable("provider", _BY_NAME, lambda: Provider.objects.order_by("name"), _OWN, str)
UNIT = Pickable(
    "unit",
    "Type part of its name or ref, or of its provider's or zone's.",
    lambda: Unit.objects.select_related("provider", "zone").order_by("ref"),
    (*_OWN, *_PROVIDER, *_ZONE),
    lambda unit: ", ".join(filter(None, [unit.name, unit.provider.name, unit.zone.name])),
)
AWARD = Pickable(
    "award",
    "Type part of its ref, or of its provider's or zone's name.",
    lambda: groups.awards().order_by("-id"),
    ("ref", "group_ref", *_PROVIDER, *_ZONE),
    _award,
)
PICKABLE = {each.name: each for each in (ZONE, PROVIDER, UNIT, AWARD)}


class PickerField(ParsedField):
    """Gives the record whose ref, or whole name, was typed. Part of a name is never taken for the whole.

    With `as_ref` it gives the record's ref, and leaves it to the operation to refuse one that is unknown.
    """

    kind: Pickable

    def __init__(self, kind: Pickable, help_text: str = "", *, as_ref: bool = False, **options: Any) -> None:
        self.kind, self.as_ref = kind, as_ref
        super().__init__(kind, help_text=f"{help_text} {kind.hint}".strip(), **options)

    def widget_attrs(self, widget: Any) -> dict[str, Any]:
        return {**super().widget_attrs(widget), "data-suggestions": self.kind.url}

    def parse(self, text: str) -> Any:
        found = self.kind.named(text)
        if len(found) == 1:
            return found[0].ref if self.as_ref else found[0]
        if found:
            raise ValueError(f"{quote(text)} is more than one {self.kind.name}. Give a ref: {self.kind.listed(found)}")
        if near := self.kind.suggestions(text, _MOST_NAMED + 1):
            raise ValueError(f"unknown {self.kind.name} {quote(text)}. It may be: {self.kind.listed(near)}")
        if self.as_ref:
            return text
        raise ValueError(f"unknown {self.kind.name} {quote(text)}")


def suggest(request: HttpRequest, kind: str) -> JsonResponse:
    """None of these records is ever sealed: an award exists only once its trade or auction has closed."""
    if (pickable := PICKABLE.get(kind)) is None:
        raise Http404
    options = pickable.rows().model._meta
    if not request.user.has_perm(f"{options.app_label}.view_{options.model_name}"):
        raise PermissionDenied
    found = pickable.suggestions(request.GET.get("q", "").strip(), MOST_SUGGESTED + 1)
    shown = [{"ref": each.ref, "text": pickable.describe(each)} for each in found[:MOST_SUGGESTED]]
    return JsonResponse({"suggestions": shown, "has_more": len(found) > MOST_SUGGESTED})
