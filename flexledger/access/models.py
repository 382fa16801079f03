from django.contrib.auth.models import User
from django.db import models

from flexledger.registry.models import ProviderUser


class Link(models.Model):
    """Lets one person choose a password and an authenticator. Using it, or making another, deletes it."""

    user = models.OneToOneField(User, models.CASCADE, related_name="access_link")
    digest = models.CharField(max_length=64, unique=True)
    expires_at = models.DateTimeField()


class CompanyAccount(models.Model):
    """Who a member of staff is at the identity provider."""

    user = models.OneToOneField(User, models.CASCADE, related_name="company_account")
    issuer = models.CharField(max_length=500)
    subject_digest = models.CharField(max_length=64, help_text="Hashed, since a subject may be a name or an email.")

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["issuer", "subject_digest"], name="one_user_for_a_subject")]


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


class Login(models.Model):
    """How one of a provider's users signs in. Someone who works for two providers has two, which share nothing."""

    user = models.OneToOneField(
        ProviderUser, models.DO_NOTHING, primary_key=True, db_constraint=False, related_name="+"
    )
    password = models.CharField(max_length=256)
    made_at = models.DateTimeField()
    signed_in_at = models.DateTimeField()
    addresses = models.JSONField(default=dict, help_text="When they last signed in from each recent address.")
    authenticator_key = models.CharField(max_length=80, default="")
    is_demo = models.BooleanField(default=False, help_text="Outside production, it needs no authenticator.")
    last_step = models.BigIntegerField(default=-1, help_text="Of the last code, so that none is taken twice.")
    wrong_codes = models.IntegerField(default=0)
    wrong_code_at = models.DateTimeField(null=True)
    reset_digest = models.CharField(max_length=64, default="", db_index=True)
    reset_asked_at = models.DateTimeField(null=True)


class MemberSession(models.Model):
    digest = models.CharField(max_length=64, primary_key=True)
    login = models.ForeignKey(Login, models.CASCADE, related_name="sessions")
    has_given_code = models.BooleanField()
    is_after_termination = models.BooleanField(help_text="Termination ends sessions, but its data can still be read.")
    started_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    idle_at = models.DateTimeField(db_index=True)
    proposed_key = models.CharField(max_length=80, default="", help_text="Of an authenticator that is being set up.")
