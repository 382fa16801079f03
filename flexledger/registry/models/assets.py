"""Zones, the assets in them, and the units that assets make up."""

from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models.providers import Provider, ProviderOwned
from flexledger.rules.assets import Kind


class Zone(ReadModel):
    NETWORK_FIELDS = ("licence_area", "grid_supply_point", "constraint_trigger")
    """They describe it in reports and returns, and no rule reads them."""

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    type = models.CharField(max_length=20, default="")
    voltage_v = models.IntegerField(null=True)
    products = models.JSONField(default=list)
    licence_area = models.CharField(max_length=MAX_NAME_LENGTH, default="", db_default="")
    grid_supply_point = models.CharField(max_length=MAX_NAME_LENGTH, default="", db_default="")
    constraint_trigger = models.CharField(max_length=MAX_NAME_LENGTH, default="", db_default="")

    def __str__(self) -> str:
        return self.name


class Postcode(ReadModel):
    """A postcode that straddles a boundary lists several zones at one level."""

    postcode = models.CharField(max_length=8)
    hv_zone_ids = models.JSONField()
    lv_zone_ids = models.JSONField()

    def __str__(self) -> str:
        return self.postcode

    @staticmethod
    def id_of(postcode: str) -> int:
        return int(postcode.replace(" ", ""), 36)


# The keys of assets have no database constraint: only projections write them, and checking them slows a bulk import.


class AssetDetails(models.Model):
    """What could identify a household."""

    id = models.BigIntegerField(primary_key=True)
    address = models.TextField()
    postcode = models.CharField(max_length=8)
    latitude = models.CharField(max_length=12)
    longitude = models.CharField(max_length=12)
    meter_points = models.TextField(help_text="Separated by spaces.")
    conflicts = models.TextField()


class MeterPoint(models.Model):
    """Gives each MPAN or MPRN an id that can go in the log in its place."""

    id = models.BigIntegerField(primary_key=True)
    number = models.BigIntegerField(unique=True, null=True)


class Asset(ProviderOwned):
    """The smallest thing that a provider can meter. Everything that can change is in its versions."""

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_constraint=False)
    ref = models.CharField(max_length=MAX_REF_LENGTH)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["ref", "provider"], name="one_asset_for_a_ref")]

    def __str__(self) -> str:
        return self.ref


class AssetVersion(ProviderOwned):
    """A valid version is in force from `effective_at` until `ends_at`."""

    class State(models.TextChoices):
        VALID = "valid"
        HELD = "held"
        REJECTED = "rejected"
        WITHDRAWN = "withdrawn"

    class Hold(models.TextChoices):
        NO_ZONE = "no-zone", "Its postcode is in no zone"
        ZONE_UNCLEAR = "zone-unclear", "Its postcode is in more than one zone"
        DUPLICATE = "duplicate", "Another asset has the same meter point"
        CONFLICT = "conflict", "A conflicting contract is declared"
        RESENT = "resent", "It was rejected before, or it withdraws a declared conflict"
        IN_UNIT = "in-unit", "It changes an asset that is in a unit"

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_constraint=False)
    asset = models.ForeignKey(Asset, models.DO_NOTHING, related_name="versions", db_constraint=False)
    details = models.ForeignKey(AssetDetails, models.DO_NOTHING, db_index=False, related_name="+", db_constraint=False)
    technology = models.CharField(max_length=30)
    scale = models.CharField(max_length=20)
    metering = models.CharField(max_length=20)
    direction = models.CharField(max_length=20)
    capacity_w = models.BigIntegerField()
    voltage_v = models.IntegerField(null=True)
    connection_agreement = models.BooleanField()
    hv_zone = models.ForeignKey(
        Zone,
        models.DO_NOTHING,
        null=True,
        db_index=False,
        verbose_name="HV zone",
        related_name="+",
        db_constraint=False,
    )
    lv_zone = models.ForeignKey(
        Zone,
        models.DO_NOTHING,
        null=True,
        db_index=False,
        verbose_name="LV zone",
        related_name="+",
        db_constraint=False,
    )
    state = models.CharField(max_length=20, choices=State)
    holds = models.CharField(max_length=100, help_text="Separated by spaces.")
    reason = models.TextField(default="")
    submitted_at = models.DateTimeField()
    effective_at = models.DateTimeField(null=True)
    ends_at = models.DateTimeField(null=True)
    is_latest = models.BooleanField(default=True)

    class Meta:
        verbose_name = "asset"
        indexes = [models.Index(fields=["id"], name="held_assets", condition=models.Q(state="held"))]

    def __str__(self) -> str:
        return self.asset.ref

    @property
    def kind(self) -> Kind:
        return Kind(self.technology, self.scale, self.metering, self.direction)


class AssetMeter(ReadModel):
    """A version's claim on a meter point."""

    version = models.ForeignKey(AssetVersion, models.DO_NOTHING, related_name="meters", db_constraint=False)
    meter_point_id = models.BigIntegerField(db_index=True)


class Unit(ProviderOwned):
    """One or more assets behind a single metering feed."""

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH, default="")
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    minutes = models.SmallIntegerField("minutes per reading")

    class Meta:
        verbose_name = "meterable unit"

    def __str__(self) -> str:
        return self.ref


class Membership(ProviderOwned):
    """An asset is in at most one unit at a time, so selling each unit once sells each asset once."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="memberships")
    asset = models.ForeignKey(Asset, models.DO_NOTHING, related_name="memberships")
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField(null=True)
    joined_position = models.BigIntegerField(default=0, db_default=0, help_text="Of its event, or 0 if staff approved.")
    left_position = models.BigIntegerField(null=True, help_text="Of its event, if it left with no approval.")
    leave_asked_at = models.DateTimeField(null=True)

    class Meta:
        indexes = [models.Index(fields=["unit"], name="leavers", condition=models.Q(left_position__isnull=False))]


class UnitChange(ProviderOwned):
    class State(models.TextChoices):
        WAITING = "waiting"
        APPROVED = "approved"
        REJECTED = "rejected"
        WITHDRAWN = "withdrawn"

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="changes")
    add = models.JSONField()
    remove = models.JSONField()
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    reason = models.TextField(default="")
    requested_at = models.DateTimeField()
    effective_at = models.DateTimeField(null=True)
    leaves_at = models.DateTimeField(null=True, help_text="For domestic leavers, which may go before joiners come.")

    def __str__(self) -> str:
        return f"Change to {self.unit}"
