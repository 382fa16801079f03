"""Neither table is a fact of the market, so a rebuild leaves them alone. The notifications are in `settlement`."""

from django.db import models

from flexledger.registry.models import ProviderUser


class EmailChoice(models.Model):
    user = models.OneToOneField(
        ProviderUser, models.DO_NOTHING, primary_key=True, db_constraint=False, related_name="+"
    )
    topics = models.JSONField()
    """By a topic's code, whether it is wanted. One that is missing has its default."""


class Emailed(models.Model):
    """A notification that an email has taken, so that no other does."""

    id = models.BigIntegerField(primary_key=True)
    taken_by = models.BigIntegerField(db_index=True)
    """The notification whose job sends it."""
    is_sent = models.BooleanField(default=False)
