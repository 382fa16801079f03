from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from functools import reduce
from operator import or_
from typing import Any, ClassVar, Self

import numpy as np
from django.db import connection, models
from numpy.typing import NDArray

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, merge, to_minute
from flexledger.core.lists import chunks
from flexledger.core.series import GAP, Ints
from flexledger.eventlog import prepared
from flexledger.eventlog.models import POSITION_BITS, Chain, record_id
from flexledger.eventlog.readmodels import CHILD_BITS, ReadingsModel, ReadModel, child_id
from flexledger.metering import days
from flexledger.registry.models import Asset, Provider, Unit

_RANGES_AT_ONCE = 200
_in_hand: ContextVar[tuple[object, dict[int, Any]]] = ContextVar("days_in_hand", default=(None, {}))


class Day(ReadingsModel):
    """One feed's latest readings for one UTC day, and the batches that made them.

    The id is `child_id(feed, days since 1970)`, which makes it the only index that these, the largest tables, need.
    """

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)
    position = models.BigIntegerField(help_text="Of the last batch, in the provider's chain.")
    minutes = models.SmallIntegerField("minutes per reading")
    packed_watts = models.BinaryField()
    packed_positions = models.BinaryField()
    packed_sums = models.BinaryField(null=True, help_text="A bit for each reading that is a sum, if any is.")
    has_hold = models.BooleanField(null=True, help_text="If not, a new reading need not look for one.")

    OWNER: ClassVar[str]
    """The field that says whose it is."""

    class Meta:
        abstract = True

    @staticmethod
    def owner_id(feed_id: int) -> int:
        raise NotImplementedError

    @classmethod
    def _owners(cls) -> tuple[type[ReadModel], int]:
        """The model that the feeds belong to, and how many days' ids each of its rows has."""
        raise NotImplementedError

    @classmethod
    def _by_owners(cls, owner_ids: Iterable[int]) -> Iterator[models.QuerySet[Any]]:
        """By ranges of ids. Given a join instead, PostgreSQL may compare every day with every one of the owners."""
        width = cls._owners()[1]
        for some in chunks(merge((key * width, (key + 1) * width) for key in owner_ids), _RANGES_AT_ONCE):
            yield cls.objects.filter(reduce(or_, (models.Q(id__gte=first, id__lt=end) for first, end in some)))

    @classmethod
    def of_owners(cls, owner_ids: Iterable[int]) -> Iterator[Self]:
        return (row for rows in cls._by_owners(owner_ids) for row in rows)

    @classmethod
    def made_from(cls, chain: int) -> Iterator[models.QuerySet[Any]]:
        return cls._by_owners(cls._owners()[0].objects.owned_by(chain).values_list("id", flat=True))

    @classmethod
    def strays(cls) -> models.QuerySet[Any]:
        owners, width = cls._owners()
        return cls.objects.filter(~models.Exists(owners.objects.filter(id=models.OuterRef("id") / width)))

    @classmethod
    def stored(cls, ids: Collection[int]) -> Iterator[Self]:
        """The range keeps PostgreSQL from reading a whole table that this transaction has grown past its statistics."""
        model, rows = _in_hand.get()
        if model is cls and all(key in rows for key in ids):
            return filter(None, map(rows.get, dict.fromkeys(ids)))
        if len(ids) == 1:
            return filter(None, [prepared.one(cls, "id", *ids)])
        return cls.objects.filter(id__range=(min(ids, default=0), max(ids, default=0))).among("id", ids)

    @classmethod
    def of_feeds(cls, provider_id: int, feed_ids: Ints, day_numbers: Ints, *columns: str) -> list[tuple[Any, ...]]:
        """These columns of the stored days, which are in order. It takes one step through the index for each feed."""
        firsts = ",".join(map(str, (feed_ids << CHILD_BITS | day_numbers[0]).tolist()))
        offsets, table = (day_numbers - day_numbers[0]).tolist(), cls._meta.db_table
        is_wanted = f"id BETWEEN f.value AND f.value + {offsets[-1]} AND provider_id = {int(provider_id)}"
        is_wanted += f" AND id - f.value IN ({','.join(map(str, offsets))})"
        if connection.vendor == "postgresql":
            # The limit stops it from reading the whole table for each feed. The subquery hides how many feeds there
            # are, or it would compile the query, which takes longer than running it.
            each = f"SELECT {', '.join(columns)} FROM {table} WHERE {is_wanted} ORDER BY id LIMIT {len(offsets)}"
            statement = f"SELECT days.* FROM unnest((SELECT %s::bigint[])) f(value), LATERAL ({each}) days"
            postgresql: Any = connection
            return list(postgresql.fetch_in_binary(statement, [f"{{{firsts}}}"]))
        with connection.cursor() as cursor:
            feeds = "(SELECT value FROM json_each(%s)) f"
            cursor.execute(
                f"SELECT {', '.join(columns)} FROM {feeds} CROSS JOIN {table} ON {is_wanted}", [f"[{firsts}]"]
            )
            return list(cursor.fetchall())

    @classmethod
    @contextmanager
    def in_hand(cls, ids: Collection[int]) -> Iterator[list[Self]]:
        """The stored days, which a projection inside the block need not read again. Hold their provider's lock."""
        rows = list(cls.stored(ids))
        token = _in_hand.set((cls, dict.fromkeys(ids) | {row.id: row for row in rows}))
        try:
            yield rows
        finally:
            _in_hand.reset(token)

    @property
    def start(self) -> int:
        return days.day_start(self.id)

    @property
    def starts_at(self) -> datetime:
        return from_minute(self.start)

    def watts(self) -> Ints:
        return days.unpack_day(bytes(self.packed_watts), self.minutes)

    def sums(self) -> NDArray[np.bool_]:
        """Which readings the portal added up, as against those that were sent."""
        if self.packed_sums is None:
            return np.zeros(MINUTES_PER_DAY // self.minutes, dtype=np.bool_)
        return np.unpackbits(np.frombuffer(self.packed_sums, np.uint8)).view(np.bool_)

    @staticmethod
    def grids(rows: Iterable["Day"], day_ids: Ints, minutes: int) -> tuple[Ints, NDArray[np.bool_]]:
        """As `watts` and `sums`, with a row for each of the ids, which are in order. A day need not be stored."""
        shape, own = (len(day_ids), MINUTES_PER_DAY // minutes), [row for row in rows if row.minutes == minutes]
        watts, sums = np.full(shape, GAP, dtype=np.int64), np.zeros(shape, dtype=np.bool_)
        if own:
            at = day_ids.searchsorted([row.id for row in own])
            watts[at] = days.unpack_days([bytes(row.packed_watts) for row in own], minutes)
            sums[at] = days.bits([bytes(row.packed_sums or b"") for row in own], minutes)
        return watts, sums

    def positions(self) -> list[int]:
        return list(days.positions(bytes(self.packed_positions)))


class UnitDay(Day):
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)

    OWNER = "unit_id"

    class Meta:
        verbose_name = "day of readings"
        verbose_name_plural = "readings"

    def __str__(self) -> str:
        return f"{self.unit}, {self.starts_at:%Y-%m-%d}"

    @staticmethod
    def owner_id(feed_id: int) -> int:
        return feed_id

    @classmethod
    def _owners(cls) -> tuple[type[ReadModel], int]:
        return Unit, child_id(1, 0)


class AssetDay(Day):
    asset = models.ForeignKey(Asset, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)

    OWNER = "asset_id"

    class Meta:
        verbose_name = "day of asset readings"
        verbose_name_plural = "asset readings"

    def __str__(self) -> str:
        return f"{self.asset}, {self.starts_at:%Y-%m-%d}"

    @staticmethod
    def owner_id(feed_id: int) -> int:
        return days.asset_and_channel(feed_id)[0]

    @classmethod
    def _owners(cls) -> tuple[type[ReadModel], int]:
        return Asset, child_id(days.asset_feed(1, days.WHOLE_ASSET, 30), 0)

    @property
    def channel(self) -> int:
        return days.asset_and_channel(days.feed_of(self.id))[1]


class Backfill(ReadingsModel):
    """A batch of units' or their members' readings that changes the past. It has its event's id."""

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)
    position = models.BigIntegerField()
    received_at = models.DateTimeField()
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    unit_ids = models.JSONField()
    has_corrections = models.BooleanField()
    is_from_provider = models.BooleanField()

    class Meta:
        indexes = [models.Index(fields=["provider", "ends_at"])]

    @classmethod
    def after(cls, provider_id: int, position: int) -> models.QuerySet["Backfill"]:
        return cls.objects.filter(id__gt=record_id(provider_id, position), id__lt=record_id(provider_id + 1, 0))

    @classmethod
    def made_from(cls, chain: int) -> Iterator[models.QuerySet[Any]]:
        yield cls.objects.filter(id__gte=record_id(chain, 0), id__lt=record_id(chain + 1, 0))

    @classmethod
    def strays(cls) -> models.QuerySet[Any]:
        chains = Chain.objects.filter(id__gt=0, id=models.OuterRef("id") / (1 << POSITION_BITS))
        return cls.objects.filter(~models.Exists(chains))

    @property
    def start(self) -> int:
        return to_minute(self.starts_at)

    @property
    def end(self) -> int:
        return to_minute(self.ends_at)


class SeenSubmission(models.Model):
    """The fingerprint of readings that were accepted together: an idempotency key that nobody had to give.

    Like such a key, it is kept through a rebuild.
    """

    id = models.UUIDField(primary_key=True)
