"""From a first request to an account with users."""

from collections.abc import Collection
from dataclasses import asdict
from datetime import datetime

from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal, broken, quote
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Name, Reason, Ref
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry import queries
from flexledger.registry.events import AccountDecided, AccountRequested, UserAdded, UserRemoved
from flexledger.registry.models import AccountRequest, ApiKey, Applicant, KeyLink, Person, Provider, ProviderUser
from flexledger.registry.operations.keys import issue_key_link, revoke_all
from flexledger.registry.operations.records import ProviderDraft, register_providers
from flexledger.registry.operations.roles import grantable, keep_an_owner, require_control, require_grantable
from flexledger.registry.provider_roles import Role, in_order
from flexledger.registry.values import Address, Blank, CompanyNumber, Email, Phone, Roles

MAX_WAITING_REQUESTS = 500
MAX_USERS = 100


class TooManyWaiting(Refusal):
    code = "too-many-waiting"


class Contact(Input):
    name: Name
    email: Email
    phone: Blank | Phone = ""


class Application(Input):
    company_name: Name
    company_number: Blank | CompanyNumber = ""
    address: Address
    contact: Contact


@checked
def request_account(*, application: Application, now: datetime) -> None:
    """The same request again changes nothing. The caller learns nothing of who else has asked or has an account."""
    company_name, contact = application.company_name, application.contact
    with log.locked(log.MARKET):
        waiting = AccountRequest.objects.filter(state=AccountRequest.State.WAITING)
        if waiting.filter(applicant__company_name=company_name, applicant__contact__email=contact.email).exists():
            return
        if waiting.count() >= MAX_WAITING_REQUESTS:
            raise TooManyWaiting("the operator has too many requests waiting; try again later")
        person = Person.objects.create(**asdict(contact))
        applicant = Applicant.objects.create(**asdict(application) | {"contact": person})
        event = AccountRequested(request_id=AccountRequest.objects.next_id(), applicant_id=applicant.pk)
        log.append([event], by=Actor("public"), at=now)


def _waiting(request: AccountRequest) -> AccountRequest:
    request = AccountRequest.objects.get(id=request.id)
    if request.state != AccountRequest.State.WAITING:
        raise broken("already-decided", f"the request was {request.state}")
    return request


@checked
def approve_account(*, request: AccountRequest, ref: Ref, by: Actor, now: datetime) -> str:
    """Register the provider, with the contact as its owner, and give the token of that user's one-time link."""
    with log.locked(log.MARKET):
        applicant = _waiting(request).applicant
        if queries.provider_ids([ref]):
            raise broken("ref-in-use", f"{quote(ref)} is another provider's ref", "ref")
        draft = ProviderDraft(
            ref=ref, name=applicant.company_name, address=applicant.address, company_number=applicant.company_number
        )
        register_providers(drafts=[draft], by=by, now=now)
        provider = queries.provider(ref)
        log.append([AccountDecided(request_id=request.id, approved_as=provider.id)], by=by, at=now)
        return issue_key_link(user=_add(provider, applicant.contact, [Role.OWNER], by, now), by=by, now=now)


@checked
def reject_account(*, request: AccountRequest, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        log.append([AccountDecided(request_id=_waiting(request).id, approved_as=None, reason=reason)], by=by, at=now)
    if mail.is_set_up():
        # Anyone can give any address, so the email repeats nothing else that they typed.
        text = (
            f"The operator has rejected the request for an account that you sent at "
            f"{london_text(request.requested_at)}. Its reason is:\n\n{reason}\n\n"
            "You can ask again if that changes. If you did not ask for an account, ignore this email."
        )
        sending.send([request.applicant.contact.email], "Your request for an account", text, now=now)


@checked
def add_user(
    *, provider: Provider, contact: Contact, roles: Roles | None = None, by: Actor, now: datetime
) -> tuple[ProviderUser, str]:
    """The user, and the token of their one-time link. With `roles` left out, they have all that their maker can give.

    Someone who is given roles is meant to have no more, so their link gives no key.
    """
    with log.locked(log.MARKET):
        gives_key, roles = not roles, grantable(by, now) if roles is None else roles
        require_grantable(roles, by, now)
        users = queries.users_of(provider_id=provider.id)
        if users.filter(person__email__iexact=contact.email).exists():
            raise broken("user-exists", f"{quote(contact.email)} is already a user", "email")
        if users.count() >= MAX_USERS:
            raise broken("user-limit", f"a provider may have up to {MAX_USERS} users")
        user = _add(provider, Person.objects.create(**asdict(contact)), roles, by, now)
        return user, issue_key_link(user=user, gives_key=gives_key, by=by, now=now)


def _add(provider: Provider, person: Person, roles: Collection[str], by: Actor, now: datetime) -> ProviderUser:
    user_id = ProviderUser.objects.next_id()
    added = UserAdded(provider_id=provider.id, user_id=user_id, person_id=person.pk, roles=in_order(roles))
    log.append([added], by=by, at=now)
    return ProviderUser.objects.get(id=user_id)


@checked
def remove_user(*, user: ProviderUser, by: Actor, now: datetime) -> None:
    """Their sign-in, their keys and any unused link stop working."""
    with log.locked(log.MARKET):
        users = queries.users_of(provider_id=user.provider_id)
        if not users.filter(id=user.id).exists():
            return
        if by.provider_id is not None and users.count() == 1:
            raise broken("last-user", "you cannot remove your only user")
        keep_an_owner(require_control(user, by, now), by)
        log.append([UserRemoved(provider_id=user.provider_id, user_id=user.id)], by=by, at=now)
        KeyLink.objects.filter(user=user).delete()
        revoke_all(ApiKey.objects.filter(user=user), by=by, now=now)
