from importlib import import_module

from django.apps import AppConfig
from django.core import checks
from django.db.models.signals import post_migrate


class PortalConfig(AppConfig):
    name = "flexledger.portal"

    def ready(self) -> None:
        from flexledger.portal import production, roles

        post_migrate.connect(roles.install_after_migrating)
        checks.register(production.check, checks.Tags.security, deploy=True)
        import_module("flexledger.portal.celery")
