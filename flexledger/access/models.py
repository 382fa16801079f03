from django.contrib.auth.models import User
from django.db import models


class Link(models.Model):
    """Lets one person choose a password and an authenticator. Using it, or making another, deletes it."""

    user = models.OneToOneField(User, models.CASCADE, related_name="access_link")
    digest = models.CharField(max_length=64, unique=True)
    expires_at = models.DateTimeField()


class Step(models.Model):
    """A line of a person's history."""

    user = models.ForeignKey(User, models.CASCADE, related_name="access_steps")
    by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+", help_text="Nobody, for a command.")
    taken_at = models.DateTimeField(db_index=True)
    text = models.TextField()
    detail = models.TextField(blank=True, help_text="Any personal details, apart so that they can be erased.")
    is_routine = models.BooleanField(default=False, help_text="If so, it is not brought to colleagues' attention.")


class SetUpCheck(models.Model):
    """An item of the set-up checklist that only a person can vouch for."""

    item = models.CharField(max_length=20, primary_key=True)
    subject = models.TextField(blank=True, help_text="What was checked. If that changes, the check is needed again.")
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    made_at = models.DateTimeField()
