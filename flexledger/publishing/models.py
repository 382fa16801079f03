from django.db import models

from flexledger.eventlog.readmodels import ReadModel


class ZoneShape(ReadModel):
    """The id is its zone's. It is only drawn: postcodes decide what is in a zone."""

    outline = models.TextField(help_text="Well-known text, in degrees of longitude and latitude.")
    position = models.BigIntegerField()

    class Meta:
        default_permissions = ()
