"""What the pages about assets and units share."""

from functools import cached_property
from typing import Any

from django.http import HttpResponse
from django.shortcuts import get_object_or_404

from flexledger.background import queue
from flexledger.registry.models import AssetVersion
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries.assets import assets_of
from flexledger.registry.queries.qualification import before_asset_work
from flexledger.web.times import readable
from flexledger.website.base.blocks import Buttons, Notice
from flexledger.website.base.forms import FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.units import AboutAUnit

READERS, WRITERS = (Role.OPERATIONS, Role.TRADING), (Role.OPERATIONS,)


def barrier(page: Page) -> Notice | None:
    """Why the provider cannot add assets or units, if it cannot."""
    for problem in before_asset_work(page.provider):
        return Notice(f"{readable(problem.cause)}.", tone="warning", title="You cannot add assets or units")
    return None


class NeedsContract(FormPage):
    """It says so before the form is filled in. The operation is what refuses."""

    def get(self, request: Any, **route: Any) -> Any:
        if notice := barrier(self):
            return self.render([notice, Buttons([self.button("See your tasks", "qualification")])])
        return super().get(request, **route)


class Change(FormPage):
    roles = WRITERS
    checks_first = True

    def hand_over(self, values: dict[str, Any]) -> HttpResponse | None:
        queue.refuse_if_storing(self.account)
        return None


class AboutAsset(Page):
    tab = "assets"

    @cached_property
    def version(self) -> AssetVersion:
        return get_object_or_404(assets_of(provider_id=self.provider_id), asset__ref=self.kwargs["ref"])

    @property
    def caption(self) -> str:
        return self.version.asset.ref

    @property
    def back(self) -> str:
        return url_of("asset", self.version.asset.ref)


class AboutUnit(AboutAUnit):
    tab = "units"

    @property
    def caption(self) -> str:
        return self.unit.name or self.unit.ref

    @property
    def back(self) -> str:
        return url_of("unit", self.unit.ref)
