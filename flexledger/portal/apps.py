import logging
from importlib import import_module

from django.apps import AppConfig
from django.conf import settings
from django.core import checks
from django.db.models.signals import post_migrate

from flexledger.output import tls


def load_authorities() -> None:
    """At the start, since a file that failed at a delivery would look like the provider's fault."""
    for name in ("EMAIL_CA_FILE", "WEBHOOK_CA_FILE", "OIDC_CA_FILE"):
        try:
            if path := getattr(settings, name):
                tls.context(path)
        except OSError as error:
            raise SystemExit(f"FLEXLEDGER_{name}: {path} cannot be read as PEM certificates ({error})") from None


class PortalConfig(AppConfig):
    name = "flexledger.portal"

    def ready(self) -> None:
        from flexledger.access import roles
        from flexledger.baselines.queries.values import largest_supplied_w
        from flexledger.curtailment.queries.market import connected_w
        from flexledger.dispatch.delivery import polling
        from flexledger.dispatch.queries.sizes import awarded_w
        from flexledger.metering import bounds
        from flexledger.portal import production
        from flexledger.portal.monitoring import heartbeats

        load_authorities()
        polling.watch(heartbeats.web_is_down)
        bounds.register(awards=[connected_w, awarded_w], baselines=[largest_supplied_w])
        post_migrate.connect(roles.install_after_migrating)
        checks.register(production.check, checks.Tags.security, deploy=True)
        if settings.JSON_LOGS:
            logging.captureWarnings(True)
        import_module("flexledger.portal.monitoring.writing")  # It listens for failed writes, in workers too.
        import_module("flexledger.portal.celery")
