"""When the admin's pages are imported. They are a fifth of a command's start-up, and most commands show none."""

from django.contrib.admin import apps


class AdminConfig(apps.AdminConfig):
    waits_for_routes = False
    """If so, `urls` imports the pages when a route is first needed."""

    def ready(self) -> None:
        if self.waits_for_routes:
            apps.SimpleAdminConfig.ready(self)
        else:
            super().ready()
