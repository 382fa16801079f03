"""When the console's pages are imported. They are a fifth of a command's start-up, and most commands show none."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from django.contrib import admin
from django.contrib.admin import apps, autodiscover, sites
from django.http import HttpRequest
from django.utils.functional import SimpleLazyObject
from unfold.sites import UnfoldAdminSite


class Site(UnfoldAdminSite):
    def get_app_list(self, request: HttpRequest, app_label: str | None = None) -> Any:
        """Django makes this for every page, in a tenth of the page's time, and the sidebar does not use it."""
        return SimpleLazyObject(partial(super().get_app_list, request, app_label))

    def admin_view(self, view: Any, cacheable: bool = False) -> Any:
        from flexledger.console.base.once import acts_once  # It needs the models, which are not loaded with this.

        return super().admin_view(acts_once(view), cacheable)


def load_pages() -> None:
    """A page registers itself as it is imported."""
    autodiscover()
    folder = Path(__file__).parent
    for path in sorted(folder.glob("*/[a-z]*.py")):
        import_module(f"{__package__}.{path.parent.name}.{path.stem}")


class AdminConfig(apps.AdminConfig):
    default = False
    waits_for_routes = False
    """If so, `urls` loads the pages when a route is first needed."""

    def ready(self) -> None:
        admin.site = sites.site = Site()  # As Unfold puts its own in place.
        apps.SimpleAdminConfig.ready(self)
        if not self.waits_for_routes:
            load_pages()
