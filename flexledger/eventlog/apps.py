from django.apps import AppConfig
from django.db.models.signals import post_migrate
from django.utils.module_loading import autodiscover_modules


class EventlogConfig(AppConfig):
    name = "flexledger.eventlog"
    verbose_name = "Audit"

    def ready(self) -> None:
        from flexledger.eventlog import operations, triggers

        autodiscover_modules("events")
        autodiscover_modules("projections")
        autodiscover_modules("tasks")
        autodiscover_modules("history")
        post_migrate.connect(triggers.install_after_migrating, sender=self)
        post_migrate.connect(operations.rebuild_after_migrating, sender=self)
