from typing import Any

from django.db import models
from django.db.models.functions import Now

from flexledger.eventlog import schema
from flexledger.eventlog.readmodels import PlainRow, ReadModel

MARKET = 0
"""The market's chain. Every other chain holds one provider's readings, and has that provider's id."""

POSITION_BITS = 40
NO_HASH = bytes(32)


def record_id(chain: int, position: int) -> int:
    """The one key serves as the index of every chain, which keeps a single reading's event small."""
    return chain << POSITION_BITS | position


def chain_name(chain: int) -> str:
    return "market" if chain == MARKET else f"readings of provider {chain}"


def place_name(chain: int, position: int) -> str:
    return f"{chain_name(chain)}, position {position}"


class Chain(models.Model):
    """The head of a chain. Locking this row is what orders its writers."""

    id = models.IntegerField(primary_key=True)
    position = models.BigIntegerField(default=0)
    hash = models.BinaryField(default=NO_HASH)

    def __str__(self) -> str:
        return chain_name(self.id)


class RecordQuerySet(models.QuerySet["Record"]):
    def in_chain(self, chain: int, *, after: int = -1, until: int = (1 << POSITION_BITS) - 1) -> "RecordQuerySet":
        return self.filter(id__gt=record_id(chain, 0) + after, id__lte=record_id(chain, until)).order_by("id")

    def of(self, *kinds: type[schema.Event]) -> "RecordQuerySet":
        return self.filter(type__in=[schema.type_of(kind).name for kind in kinds])


class Record(PlainRow):
    """An event as stored. The database itself refuses to change or remove one."""

    id = models.BigIntegerField(primary_key=True)
    position = models.BigIntegerField()
    recorded_at = models.DateTimeField()
    chain = models.IntegerField()
    provider_id = models.IntegerField(null=True)
    version = models.SmallIntegerField()
    type = models.CharField(max_length=100)
    actor = models.CharField(max_length=100)
    body = models.BinaryField()
    hash = models.BinaryField()

    objects = RecordQuerySet.as_manager()

    class Meta:
        db_table = "eventlog_event"
        verbose_name = "log event"
        indexes = [
            models.Index(
                fields=["provider_id", "id"], name="market_events_by_provider", condition=models.Q(chain=MARKET)
            ),
            models.Index(fields=["type", "id"], name="market_events_by_type", condition=models.Q(chain=MARKET)),
            models.Index(fields=["actor", "id"], name="market_events_by_actor", condition=models.Q(chain=MARKET)),
            models.Index(fields=["recorded_at"], name="market_events_by_time", condition=models.Q(chain=MARKET)),
        ]

    def __str__(self) -> str:
        return f"{self.type.replace('.', ' ').replace('-', ' ')}, {chain_name(self.chain)} position {self.position}"

    def decoded(self) -> schema.Recorded[Any]:
        event = schema.decode(self.type, self.version, bytes(self.body))
        return schema.Recorded(event, self.chain, self.position, self.actor, self.recorded_at)


class Seal(ReadModel):
    """How far the market chain has vouched for the chain with this id."""

    position = models.BigIntegerField()


class Embargo(ReadModel):
    """Views of the log must not show the market event at this position yet: it is a sealed bid."""

    until = models.DateTimeField(db_index=True)
    subject = models.BigIntegerField(
        null=True, db_index=True, help_text="What was bid for, if that can put off the end."
    )


class Mention(ReadModel):
    """The market event at this position concerns this record, or belongs in this feed. See `history.index`."""

    subject = models.CharField(max_length=200)
    members = models.BigIntegerField(help_text="A bit for each record, where the subject is a block of them.")
    position = models.BigIntegerField()
    type = models.CharField(max_length=100)

    class Meta:
        indexes = [models.Index(fields=["subject", "position"], name="mentions_by_subject")]


class Bookmark(models.Model):
    """How far a follower has read each chain. It is no fact of the market, and losing it costs only a repeat."""

    id = models.CharField(primary_key=True, max_length=50)
    positions = models.JSONField()
    looked_at = models.DateTimeField()


class IdempotencyKey(models.Model):
    """What a keyed request asked and was told. It is kept through a rebuild."""

    account = models.CharField(max_length=100)
    key = models.CharField(max_length=255)
    request_hash = models.BinaryField()
    result = models.BinaryField()
    used_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["account", "key"], name="one_use_of_a_key")]


class Job(models.Model):
    """Work that must happen. The broker only carries word of this row."""

    class State(models.TextChoices):
        WAITING = "waiting"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    kind = models.CharField(max_length=100)
    arguments = models.JSONField()
    queue = models.CharField(max_length=20)
    run = models.CharField(max_length=100, help_text="The jobs of one run go in stages.")
    stage = models.SmallIntegerField()
    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    due_at = models.DateTimeField(help_text="When it may start or, once running, when its lease ends.")
    provider_id = models.IntegerField(null=True, help_text="Who asked for it, if it may be long.")
    turn_at = models.DateTimeField(db_default=Now(), help_text="Its place among the jobs of its kind.")
    sent_at = models.DateTimeField(null=True)
    claimed_sent_at = models.DateTimeField(null=True, help_text="When the message that a worker answered was sent.")
    attempts = models.SmallIntegerField(default=0)
    worker = models.CharField(max_length=200, default="")
    error = models.TextField(default="")
    finished_at = models.DateTimeField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["state", "due_at"]),
            models.Index(fields=["run", "state", "stage"], name="jobs_by_run"),
            models.Index(
                fields=["queue", "kind", "turn_at", "id"], name="jobs_in_turn", condition=models.Q(finished_at=None)
            ),
            models.Index(fields=["kind"], name="jobs_sent", condition=models.Q(sent_at__isnull=False)),
            models.Index(
                fields=["provider_id", "turn_at"],
                name="jobs_by_provider",
                condition=models.Q(finished_at=None, provider_id__isnull=False),
            ),
        ]

    def __str__(self) -> str:
        return f"{self.kind} (job {self.pk})"
