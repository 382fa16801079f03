import msgspec
from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog.readmodels import ReadModel
from flexledger.metering.outcomes import Receipt, Rejection, Sample
from flexledger.registry.models import Provider


class SavedConventions(ReadModel):
    """What a provider's files of one kind leave unsaid."""

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+")
    name = models.CharField(max_length=MAX_REF_LENGTH)
    options = models.JSONField()
    saved_at = models.DateTimeField()

    class Meta:
        verbose_name = verbose_name_plural = "saved conventions"
        constraints = [models.UniqueConstraint(fields=["provider", "name"], name="one_set_of_conventions_for_a_name")]

    def __str__(self) -> str:
        return f"{self.name}, of {self.provider.ref}"


class Upload(models.Model):
    """A meter file that was handed in, and what became of it. It may quote MPANs, so it is kept outside the log."""

    class State(models.TextChoices):
        WAITING = "waiting"
        RUNNING = "running"
        DONE = "done"
        REFUSED = "refused"
        FAILED = "failed"

    OPEN = (State.WAITING, State.RUNNING)

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_constraint=False)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    size = models.BigIntegerField()
    options = models.JSONField(help_text="The conventions, with any saved ones filled in.")
    skip_bad_rows = models.BooleanField()
    dry_run = models.BooleanField()
    actor = models.CharField(max_length=100)
    account = models.CharField(max_length=100)
    key = models.CharField(max_length=255, null=True)
    request_hash = models.BinaryField()
    file_id = models.UUIDField(null=True, help_text="Of its chunks, while they are needed.")
    received_after = models.BigIntegerField(null=True, help_text="If it was queued, the head of the provider's chain.")
    restores = models.BooleanField(default=False, help_text="Its values replace any corrections made to them.")
    save_as = models.CharField(max_length=MAX_REF_LENGTH, default="", help_text="For its conventions, once stored.")
    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    result = models.JSONField(null=True, help_text="A `Receipt` once done, and otherwise a `Rejection`.")
    sample = models.JSONField(null=True, help_text="A `Sample`, for a day after a refusal or a check by staff.")
    received_at = models.DateTimeField(db_index=True)
    finished_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "meter file"
        indexes = [
            models.Index(fields=["provider"], name="open_uploads", condition=models.Q(state__in=["waiting", "running"]))
        ]
        constraints = [
            # A file that stored nothing leaves its key free for the mended one.
            models.UniqueConstraint(
                fields=["account", "key"],
                name="one_upload_for_a_key",
                condition=models.Q(dry_run=False, state__in=["waiting", "running", "done"]),
            )
        ]

    def __str__(self) -> str:
        return self.name

    @property
    def run(self) -> str:
        """In the job table."""
        return f"upload:{self.pk}"

    @property
    def is_from_person(self) -> bool:
        """A provider's own system cannot be shown a preview, or asked a question."""
        return not self.actor.startswith("key:")

    @property
    def receipt(self) -> Receipt | None:
        return msgspec.convert(self.result, Receipt) if self.state == self.State.DONE else None

    @property
    def rejection(self) -> Rejection | None:
        return msgspec.convert(self.result, Rejection) if self.result and self.state != self.State.DONE else None

    @property
    def contents(self) -> Sample:
        return msgspec.convert(self.sample or {}, Sample)


class FileChunk(models.Model):
    """Part of a file that waits for a worker, which may be on another machine."""

    file_id = models.UUIDField(db_index=True)
    deflated = models.BinaryField()
    written_at = models.DateTimeField()
