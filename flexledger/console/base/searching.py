"""A list's search box. The search for everything asks each list in the same way, so the two always agree."""

import re
from typing import Any

from django.contrib.admin.utils import get_fields_from_path
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from unfold.admin import ModelAdmin

from flexledger.console.base.matching import NOTHING, Matcher
from flexledger.dispatch.models import Instruction
from flexledger.registry.models import Provider, Unit, Zone


def matcher_of(request: HttpRequest) -> Matcher:
    matcher: Matcher = vars(request).setdefault("matcher", Matcher())
    return matcher


class Searchable(ModelAdmin):
    def get_search_fields(self, request: HttpRequest) -> Any:
        """Those that it lists, and its provider. A provider, zone or unit is found by both its ref and its name."""
        paths = list(self.search_fields)
        if paths and any(each.name == "provider" and each.related_model is Provider for each in self.opts.fields):
            paths.append("provider__ref")
        for relative, _, name in (path.rpartition("__") for path in tuple(paths) if not path.startswith("=")):
            is_named = relative and name in ("ref", "name")
            if is_named and get_fields_from_path(self.model, relative)[-1].related_model in (Provider, Unit, Zone):
                paths += [f"{relative}__ref", f"{relative}__name"]
        return list(dict.fromkeys(paths))

    def searched(self, request: HttpRequest) -> QuerySet[Any]:
        """The rows that the list has before any filter is chosen. A filter of versions starts at the latest."""
        rows: QuerySet[Any] = self.get_queryset(request)
        return rows.filter(*(each.latest for each in self.list_filter if hasattr(each, "latest")))

    def identified_by(self, typed: str) -> Q:
        """The rows that all of this text identifies. An instruction's ID finds its event, and whatever is about it."""
        if number := re.fullmatch("(?:INS)?([0-9]{1,17})", typed.upper()):
            if self.model is Instruction:
                return Q(id=int(number[1]))
            if any(each.attname == "instruction_id" for each in self.opts.fields):
                return Q(instruction_id=int(number[1]))
        return NOTHING

    def get_search_results(self, request: HttpRequest, queryset: QuerySet[Any], search_term: str) -> Any:
        if not (words := matcher_of(request).every_word(self.model, self.get_search_fields(request), search_term)):
            return queryset, False
        return queryset.filter(words | self.identified_by(search_term.strip().strip('"'))), False
