from uuid import uuid4

from django.db import models

from flexledger.eventlog.actors import Actor


class Work(models.Model):
    """A request that a worker answers. It may quote personal details, so it is kept briefly, outside the log."""

    class State(models.TextChoices):
        WAITING = "waiting"
        RUNNING = "running"
        DONE = "done"
        REFUSED = "refused"
        FAILED = "failed"

    OPEN = (State.WAITING, State.RUNNING)

    ref = models.UUIDField(default=uuid4, unique=True, help_text="Unlike an id, it is not given again after a restore.")
    title = models.TextField()
    actor = models.CharField(max_length=100)
    account = models.CharField(max_length=100, db_index=True)
    provider_id = models.IntegerField(null=True)
    needs = models.JSONField(help_text="The scopes or permissions without which its answer may not be seen.")
    stores = models.BooleanField(help_text="It changes records, so a later change must not overtake it.")
    request = models.JSONField(null=True, help_text="A `replaying.Asked`, until it is finished.")
    fingerprint = models.CharField(max_length=64)
    body_id = models.UUIDField(null=True)
    body_size = models.BigIntegerField()
    state = models.CharField(max_length=10, choices=State, default=State.WAITING, db_index=True)
    attempts = models.SmallIntegerField(default=0)
    positions = models.JSONField(null=True, help_text="Of the market and of the readings, when it started.")
    answer_id = models.UUIDField(null=True)
    answer_size = models.BigIntegerField(default=0)
    content_type = models.CharField(max_length=200, default="")
    disposition = models.TextField(default="", help_text="The header that names the answer, if that is a file.")
    asked_at = models.DateTimeField()
    started_at = models.DateTimeField(null=True)
    finished_at = models.DateTimeField(null=True)
    expires_at = models.DateTimeField(null=True, help_text="Of its answer.")

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return self.title

    @property
    def by(self) -> Actor:
        return Actor(self.actor, self.provider_id)

    @property
    def is_open(self) -> bool:
        return self.state in self.OPEN

    @property
    def run(self) -> str:
        """In the job table."""
        return f"request:{self.ref}"


class _Chunk(models.Model):
    file_id = models.UUIDField(db_index=True)
    deflated = models.BinaryField()
    written_at = models.DateTimeField()

    class Meta:
        abstract = True
        default_permissions = ()


class BodyChunk(_Chunk):
    """Part of what was sent with a request."""


class AnswerChunk(_Chunk):
    """Part of an answer. Backups leave these out."""


class KeptChunk(_Chunk):
    """Part of a `KeptFile`. Backups leave out both."""


class KeptFile(models.Model):
    """A file from a form that has not been carried out yet. It may hold MPANs, so it is kept briefly."""

    ref = models.UUIDField(unique=True, help_text="Also the `file_id` of its chunks.")
    account = models.CharField(max_length=100, db_index=True, help_text="Nobody else can use it.")
    provider_id = models.IntegerField(null=True)
    upload_id = models.BigIntegerField(null=True, help_text="The meter file that it was last handed in as.")
    name = models.CharField(max_length=255)
    size = models.BigIntegerField()
    expires_at = models.DateTimeField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return self.name
