"""What pages about one unit, and lists from which to choose one, have in common."""

from functools import cached_property

from django.db.models import Q, QuerySet
from django.shortcuts import get_object_or_404

from flexledger.registry.models import Unit
from flexledger.registry.queries import units_of
from flexledger.website.base.pages import Page


def unit_name(unit: Unit) -> str:
    return f"{unit.name} ({unit.ref})" if unit.name and unit.name != unit.ref else unit.ref


def units_matching(page: Page) -> QuerySet[Unit]:
    units, text = units_of(provider_id=page.provider_id).order_by("ref"), page.words_asked
    return units.filter(Q(ref__icontains=text) | Q(name__icontains=text)) if text else units


class AboutAUnit(Page):
    @cached_property
    def unit(self) -> Unit:
        return get_object_or_404(units_of(provider_id=self.provider_id), ref=self.kwargs["ref"])

    @property
    def caption(self) -> str:
        return unit_name(self.unit)
