from django.db import models

from flexledger.dispatch.events.imported import DispatchRow
from flexledger.registry.models import Unit
from flexledger.trades.models import Award, TimeSpan


class ImportedDispatch(TimeSpan):
    """A row as another platform gave it, kept so that it can be exported again and is never loaded twice."""

    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="+", db_index=False)
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+", db_index=False)
    product = models.TextField()
    availability_w = models.BigIntegerField()
    availability_price_e4 = models.BigIntegerField()
    utilisation_w = models.BigIntegerField()
    utilisation_price_e4 = models.BigIntegerField()
    availability_wh = models.BigIntegerField(null=True)
    utilisation_wh = models.BigIntegerField(null=True)
    technology = models.TextField()
    dispatch_type = models.CharField(max_length=30)
    dispatch_method = models.TextField()

    class Meta:
        indexes = [models.Index(fields=["unit", "starts_at"]), models.Index(fields=["starts_at"])]

    def as_row(self) -> DispatchRow:
        return DispatchRow(**{name: getattr(self, name) for name in DispatchRow.__struct_fields__})
