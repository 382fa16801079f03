from django.db import models

from flexledger.core.calendar import london_text
from flexledger.core.packing import unpack
from flexledger.core.series import Run
from flexledger.registry.models import Unit
from flexledger.trades.models import Period


class Baseline(Period):
    """One run of a unit's baseline. Rows are only ever added, so the baseline at any position can be had."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="baselines", db_index=False)
    source = models.CharField(max_length=50)
    minutes = models.IntegerField("minutes per value")
    watts = models.BinaryField()
    position = models.BigIntegerField()

    class Meta:
        indexes = [models.Index(fields=["unit", "starts_at"])]

    def __str__(self) -> str:
        return f"{self.unit} from {london_text(self.starts_at)}"

    def as_run(self) -> Run:
        return Run(self.start, self.minutes, unpack(bytes(self.watts)))
