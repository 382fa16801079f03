"""Providers' users, applicants, signatories and former staff."""

from datetime import datetime

from axes.models import AccessAttempt
from django.contrib.admin.models import LogEntry
from django.contrib.auth.hashers import UNUSABLE_PASSWORD_PREFIX
from django.contrib.auth.models import User
from django.db.models import Q
from django_otp.plugins.otp_totp.models import TOTPDevice

from flexledger.access.members.passwords import username_for
from flexledger.access.models import CompanyAccount, Link, Login, Step
from flexledger.dispatch.events.availability import UnavailabilityFormSent
from flexledger.dispatch.models import Unavailability
from flexledger.erasure.plans import ERASED, Plan, Subject
from flexledger.eventlog import log
from flexledger.registry.models import AccountRequest, ApiKey, Person, ProviderUser
from flexledger.reports.events import FollowUpFormSent
from flexledger.reports.models import FollowUp


def _blank_person(plan: Plan, person: Person) -> None:
    plan.blank(person, name=ERASED, email="", phone="")
    users = ProviderUser.objects.filter(person=person)
    if users.filter(is_active=True).exists():
        plan.refuse("user-active", "they are still a user, with keys and perhaps signals; remove the user first")
    for key in ApiKey.objects.filter(user__in=users):
        plan.blank(key, quoted=False, name="")
    plan.delete(Login.objects.filter(user__in=users))
    if person.email:
        plan.delete(AccessAttempt.objects.filter(username=username_for(person.email)))


def _user(user: ProviderUser, now: datetime) -> Plan:
    plan = Plan(user.provider_id)
    _blank_person(plan, user.person)
    return plan


def _applicant(request: AccountRequest, now: datetime) -> Plan:
    plan, applicant = Plan(request.approved_as_id), request.applicant
    if request.state == AccountRequest.State.WAITING:
        plan.refuse("request-waiting", "the request is still waiting; approve or reject it first")
    # The company's details live on in the provider, so copies of them are the provider's.
    plan.blank(applicant, quoted=not request.approved_as_id, company_name=ERASED, company_number="", address="")
    _blank_person(plan, applicant.contact)
    if request.approved_as_id:
        plan.stays.append("The provider's name and number are in the log. Its address is erased from its own page.")
    return plan


def _signatories(provider_id: int, person_ids: list[int]) -> Plan:
    """A form that was sent again has had several, and only the log remembers the earlier ones."""
    plan = Plan(provider_id, stays=["The form's reason and mitigation are in the log."])
    for person in Person.objects.filter(id__in=person_ids):
        _blank_person(plan, person)
    return plan


def _notice(notice: Unavailability, now: datetime) -> Plan:
    forms = log.every(UnavailabilityFormSent, provider_id=notice.provider_id)
    plan = _signatories(notice.provider_id, [f.signatory_id for f in forms if f.unavailability_id == notice.id])
    if notice.state == Unavailability.State.WAITING:
        plan.refuse("notice-waiting", "the signed form is needed until the notice is decided")
    return plan


def _follow_up(row: FollowUp, now: datetime) -> Plan:
    forms = log.every(FollowUpFormSent, provider_id=row.provider_id)
    plan = _signatories(row.provider_id, [f.signatory_id for f in forms if f.instruction_id == row.id])
    if row.state in FollowUp.STANDING:
        plan.refuse("follow-up-open", "the signed form is needed until the follow-up is closed")
    return plan


USER = Subject("user", ProviderUser, _user, ("person__name", "person__email", "person__phone"))
APPLICANT = Subject(
    "applicant",
    AccountRequest,
    _applicant,
    tuple(f"applicant__{x}" for x in ("company_name", "address", "contact__name", "contact__email", "contact__phone")),
)
NOTICE = Subject("notice", Unavailability, _notice, ("signatory__name",))
FOLLOW_UP = Subject("follow-up", FollowUp, _follow_up, ("signatory__name",))


def _staff(user: User, now: datetime) -> Plan:
    """The row stays, since the log names them by its id."""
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
    plan.delete(CompanyAccount.objects.filter(user=user))
    plan.delete(TOTPDevice.objects.filter(user=user))
    for step in Step.objects.filter(user=user):
        plan.blank(step, quoted=False, detail="")
    return plan


STAFF = Subject("staff", User, _staff, ("username", "first_name", "last_name", "email"))
