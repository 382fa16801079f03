"""When the console's pages are imported. They are a fifth of a command's start-up, and most commands show none."""

from importlib import import_module
from pathlib import Path

from django.contrib.admin import apps, autodiscover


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
        apps.SimpleAdminConfig.ready(self)
        if not self.waits_for_routes:
            load_pages()
