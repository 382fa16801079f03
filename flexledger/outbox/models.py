from django.db import models


class UnsentEmail(models.Model):
    """The row goes when the mail server takes it. It is outside the log, since it holds a person's address."""

    class State(models.TextChoices):
        WAITING = "waiting"
        FAILED = "failed"

    to = models.TextField()
    subject = models.TextField()
    text = models.TextField()
    is_urgent = models.BooleanField()
    link_kind = models.CharField(max_length=20, default="")
    link_digest = models.CharField(max_length=64, default="", help_text="Of the one-time link that ends its text.")
    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    written_at = models.DateTimeField()
    due_at = models.DateTimeField()
    attempts = models.IntegerField(default=0)
    problem = models.TextField(default="")
    outage_at = models.DateTimeField(null=True, db_index=True, help_text="When it last found the mail server down.")

    class Meta:
        indexes = [models.Index(fields=["state", "is_urgent", "due_at"], name="unsent_emails_by_turn")]

    def __str__(self) -> str:
        return f"Email {self.pk}"
