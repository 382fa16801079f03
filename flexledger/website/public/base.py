from functools import cached_property
from typing import Any

from django import forms
from django.db.models import Q
from django.shortcuts import get_object_or_404

from flexledger.access.members import Member
from flexledger.core.text import MAX_NAME_LENGTH, tidy
from flexledger.publishing.queries.zones import public_zones
from flexledger.registry.models import Zone
from flexledger.registry.queries.providers import parameters
from flexledger.website.base import errors
from flexledger.website.base.blocks import Part
from flexledger.website.base.pages import PublicPage


class PublishedPage(PublicPage):
    """It does not exist until the operator turns publishing on."""

    styles = ("public",)

    @classmethod
    def is_open_to(cls, person: Member | None) -> bool:
        return parameters().is_publishing

    @property
    def searched(self) -> str:
        return " ".join(tidy(self.request.GET.get("q", "")[:MAX_NAME_LENGTH]).split())

    def matching(self, *fields: str) -> Q:
        """Those that have the words which were searched for in any of these fields."""
        found = [Q(**{f"{field}__icontains": self.searched}) for field in fields if self.searched]
        return Q(*found, _connector=Q.OR)


class ZonePage(PublishedPage):
    tab = "public-zones"

    @cached_property
    def zone(self) -> Zone:
        return get_object_or_404(public_zones(), ref=self.kwargs["ref"])


class QuestionPage(PublishedPage):
    """Its form stores nothing, and its answers are in the address, so that the page can be kept or shared."""

    form_class: type[forms.Form]

    @cached_property
    def form(self) -> forms.Form:
        is_asked = self.request.GET.keys() & self.form_class.base_fields
        return self.form_class(self.request.GET if is_asked else None)

    def get(self, request: Any, **route: Any) -> Any:
        listed = errors.listed(self.form)
        return self.render(self.blocks(), status=400 if listed else 200, errors=listed)


def question(form: forms.Form, action: str, submit: str, **options: Any) -> Part:
    return Part("website/public/question.html", {"form": form, "action": action, "submit": submit}, **options)
