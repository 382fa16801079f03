"""One search for everything. It asks each list that the person may open, so it shows only what those lists would."""

from typing import Any

from django.apps import apps
from django.contrib import admin
from django.contrib.admin.utils import label_for_field
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.utils.text import capfirst

from flexledger.console import navigation
from flexledger.console.base.export import shown_value
from flexledger.console.base.matching import words_of
from flexledger.console.base.pages import render_page
from flexledger.console.base.parts import Section, joined, link, link_to, list_link
from flexledger.console.base.searching import Searchable
from flexledger.eventlog.loose_text import MOST_CHARACTERS, folded

MOST_SHOWN = 5
_MOST_COLUMNS = 6
_FIRST = ("registry.provider", "registry.zone", "trades.award", "registry.unit", "registry.assetversion")
_ON_REQUEST = {
    *("metering.unitday", "metering.assetday", "baselines.version", "baselines.baseline", "baselines.nomination"),
    *("trades.availabilitywindow", "auctions.bid", "curtailment.order", "curtailment.period", "dispatch.signal"),
    *("registry.postcode", "eventlog.job"),
}
"""These run to millions of rows, and each row belongs to a record that the search does find."""


def search_page(request: HttpRequest) -> HttpResponse:
    typed = request.GET.get("q", "").strip()[:MOST_CHARACTERS]
    if not (words := words_of(folded(typed))):
        hint = "Type a name, a ref, an instruction's ID, an invoice's number, an MPAN, a postcode or a kind of change."
        return render_page(request, "Search", explanation=hint)
    pages = [page for page in navigation.pages() if request.user.has_perm(page.permission)]
    lists = {page: own for page in pages if (own := _list_of(page))}
    asked = sorted((page for page in lists if page.model not in _ON_REQUEST), key=_rank)
    sections = [found for page in asked if (found := _found(request, page.title, lists[page], typed))]
    if named := [link_to(page.url, page.title) for page in pages if all(word in folded(page.title) for word in words)]:
        sections.insert(0, Section("Pages", note=joined(named, " · ")))
    explanation = "" if sections else "Nothing that you may see matches. Try fewer words, or part of one."
    if rest := [list_link(own.model, page.title, q=typed) for page, own in lists.items() if page.model in _ON_REQUEST]:
        sections.append(Section("Search the longest lists too", note=joined(rest, " · ")))
    return render_page(request, f"Search for “{typed}”", explanation=explanation, sections=sections, searched_for=typed)


def _list_of(page: navigation.Page) -> Any:
    own = None if page.route else admin.site.get_model_admin(apps.get_model(page.model))
    return own if isinstance(own, Searchable) and own.search_fields else None


def _rank(page: navigation.Page) -> int:
    return _FIRST.index(page.model) if page.model in _FIRST else len(_FIRST)


def _found(request: HttpRequest, title: str, pages: Any, typed: str) -> Section | None:
    """The newest, with the list's first columns. Their keys come first, so that no other row is joined to anything."""
    rows = pages.searched(request).order_by("-pk")
    matching, _ = pages.get_search_results(request, rows, typed)
    if not (keys := list(matching.values_list("pk", flat=True)[: MOST_SHOWN + 1])):
        return None
    shown = rows.filter(pk__in=keys[:MOST_SHOWN])
    if isinstance(related := pages.get_list_select_related(request), list | tuple) and related:
        shown = shown.select_related(*related)
    names = list(pages.get_list_display(request))[:_MOST_COLUMNS]
    header = [capfirst(str(label_for_field(name, pages.model, pages))) for name in names]
    note = list_link(pages.model, "See them all", q=typed) if len(keys) > MOST_SHOWN else ""
    return Section(title, header, [_row(record, names, pages) for record in shown], left=len(header), note=note)


def _row(record: Model, names: list[str], pages: Any) -> list[object]:
    first, *rest = (shown_value(name, record, pages) for name in names)
    return [link(record, first or record), *("" if cell is None else cell for cell in rest)]
