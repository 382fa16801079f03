"""A former member of staff. The row stays, since the log names them by its id."""

from datetime import datetime

from axes.models import AccessAttempt
from django.contrib.admin.models import LogEntry
from django.contrib.auth.hashers import UNUSABLE_PASSWORD_PREFIX
from django.contrib.auth.models import User
from django.db.models import Q
from django_otp.plugins.otp_totp.models import TOTPDevice

from flexledger.access.models import Link, Step
from flexledger.erasure.plans import ERASED, Plan, Subject


def _staff(user: User, now: datetime) -> Plan:
    plan, username = Plan(None), f"erased-{user.pk}"
    plan.stays.append(f"What they did stays in the log, under the name {username}.")
    if user.is_active:
        plan.refuse("staff-active", "they can still log in; make them inactive first")
    if User.objects.filter(username=username).exclude(pk=user.pk).exists():
        plan.refuse("username-in-use", f"another member of staff has the username {username}; change it first")
    plan.blank(user, username=username, email="")
    plan.blank(user, quoted=False, first_name="", last_name="", password=UNUSABLE_PASSWORD_PREFIX)
    if user.first_name and user.last_name:  # Either alone could be anybody's.
        plan.terms.add(user.get_full_name())
    # An entry has the username as it was then, which may since have changed.
    for entry in LogEntry.objects.filter(content_type__app_label="auth", content_type__model="user", object_id=user.pk):
        plan.blank(entry, object_repr=ERASED)
    typed = Q(pk__in=[])
    for term in plan.terms:
        typed |= Q(username__iexact=term)
    plan.delete(AccessAttempt.objects.filter(typed))  # They have the addresses that they came from.
    plan.delete(Link.objects.filter(user=user))
    plan.delete(TOTPDevice.objects.filter(user=user))
    for step in Step.objects.filter(user=user):
        plan.blank(step, quoted=False, detail="")
    return plan


STAFF = Subject("staff", User, _staff, ("username", "first_name", "last_name", "email"))
