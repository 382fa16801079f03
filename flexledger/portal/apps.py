from importlib import import_module

from django.apps import AppConfig


class PortalConfig(AppConfig):
    name = "flexledger.portal"

    def ready(self) -> None:
        import_module("flexledger.portal.celery")
