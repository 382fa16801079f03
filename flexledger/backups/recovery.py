"""Making a restored database safe to run, when the old one may have gone on after the backup."""

from datetime import datetime

from django.apps import apps
from django.contrib.sessions.models import Session
from django.db import models

from flexledger.access.models import Link, Login, MemberSession
from flexledger.backups import tables
from flexledger.core.inputs import checked
from flexledger.eventlog import log, restores
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.history.phrases import span
from flexledger.registry.models import KeyLink, Provider
from flexledger.settlement.operations.invoices import number_of
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.operations.numbering import last_serials


@checked
def recover(*, backed_up_at: datetime, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        position = restores.note_restore(backed_up_at=backed_up_at, by=by, now=now)
        for model in tables.kept(apps).values():
            if isinstance(model._meta.auto_field, models.BigAutoField):  # A provider asks after an upload by its id.
                tables.continue_ids(model, position)
        for once_only in (Link, KeyLink, Session, MemberSession):  # Any may have been used up or ended since.
            once_only._default_manager.all().delete()
        Login.objects.update(reset_digest="", reset_asked_at=None)
        text = (
            f"The portal was restored from a backup, and has lost what happened {span(backed_up_at, now)}. "
            "Send again any readings, responses, declarations, notices and invoices from that time, and repeat any "
            "change to your keys, users, passwords, channel or bank details. If you were instructed, stopped or stood "
            "down in that time, tell the control room. Your cursors still work."
        )
        for provider in Provider.objects.exclude(status=Provider.Status.TERMINATED).order_by("id"):
            notify(provider_id=provider.id, kind="portal-restored", month=None, text=text, by=by, now=now)


def after_a_loss() -> str:
    """What whoever restored it must know."""
    numbers = ", ".join(sorted(number_of(kind, last) for kind, last in last_serials().items() if last))
    return (
        f"Invoice numbers go on from {numbers or 'the start'}, unless later ones were issued. Invoicing waits until "
        "staff confirm the last of each series, on the home page or with skip_invoice_numbers.\n"
        "Ids have leapt past any that were lost, unused one-time links are withdrawn, and providers will be told.\n"
        "Run check_access now: until you do, staff and providers' keys can do no more than dispatch.\n"
        "The home page lists what staff must enter again."
    )
