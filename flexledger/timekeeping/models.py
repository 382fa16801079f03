from django.db import models


class Clock(models.Model):
    """What the processes on one machine, since it last booted, take the time to be. It is no fact of the market."""

    boot_id = models.CharField(max_length=32, unique=True)
    booted_at = models.FloatField(help_text="In Unix time.")
    uptime = models.FloatField(help_text="In seconds, at the last look.")
    seen_at = models.DateTimeField(help_text="The time at the last look.")
    database_at = models.DateTimeField(
        null=True, help_text="PostgreSQL's clock at the last look, while that is recent."
    )
    database_ahead_by = models.FloatField(default=0, help_text="In seconds, when the wall clock was last trusted.")
    doubted_at = models.DateTimeField(null=True, help_text="When the present doubt began.")
    ahead_by = models.FloatField(default=0, help_text="The seconds by which the wall clock has jumped.")
    not_before = models.DateTimeField(null=True, help_text="The log's time, if the wall clock started behind it.")
    log_ahead_at = models.DateTimeField(null=True, help_text="The last time in the log that was found to be to come.")
    left_at = models.DateTimeField(null=True, help_text="The time that was given up, at the last accepted step back.")
    went_back_to = models.DateTimeField(null=True)
    confirmed_by = models.CharField(max_length=150, default="")
    note = models.TextField(default="")
    noted_at = models.DateTimeField(null=True)
    is_told = models.BooleanField(default=True)
    told_uptime = models.FloatField(null=True)

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"the clock of boot {self.boot_id}"
