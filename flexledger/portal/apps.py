from importlib import import_module

from django.apps import AppConfig
from django.db.models.signals import post_migrate


class PortalConfig(AppConfig):
    name = "flexledger.portal"

    def ready(self) -> None:
        from flexledger.portal import roles

        post_migrate.connect(roles.install_after_migrating)
        import_module("flexledger.portal.celery")
