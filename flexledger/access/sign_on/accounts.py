"""Which member of staff a company account is. Once connected, only its issuer and subject count."""

from datetime import datetime

from django.conf import settings
from django.contrib.auth.models import Group, User
from django.db import IntegrityError, transaction
from django.db.models import QuerySet

from flexledger.access import authenticators, credentials, emails, history, links
from flexledger.access.models import CompanyAccount
from flexledger.access.sign_on.oidc import Claims
from flexledger.core.errors import NotAllowed
from flexledger.registry.keys import hashed


def is_offered_to(user: User) -> bool:
    """An account for emergencies must not depend on the provider, or lose its roles to it."""
    return bool(settings.OIDC_ISSUER) and user.username not in settings.OIDC_LOCAL_USERS


def _connected() -> QuerySet[CompanyAccount]:
    return CompanyAccount.objects.filter(issuer=settings.OIDC_ISSUER)


def is_connected(user: User) -> bool:
    return is_offered_to(user) and _connected().filter(user=user).exists()


def must_sign_on(user: User) -> bool:
    """Once connected too, or a password would keep the roles and the access that the provider has taken away."""
    return is_offered_to(user) and (settings.OIDC_REQUIRED or is_connected(user))


def _may_sign_on(user: User) -> bool:
    return user.is_active and user.is_staff and is_offered_to(user)


def owner_of(claims: Claims) -> User | None:
    found = _connected().filter(subject_digest=hashed(claims.subject)).select_related("user").first()
    return found.user if found and _may_sign_on(found.user) else None


def claimed_by_email(claims: Claims) -> User | None:
    """An email can be changed at either end, so it only says whose authenticator code to ask for."""
    alike = list(User.objects.filter(email__iexact=claims.verified_email, is_active=True).exclude(email="")[:2])
    if len(alike) == 1 and _may_sign_on(user := alike[0]) and authenticators.of(user) and not is_connected(user):
        return user
    return None


def connect(user: User, claims: Claims, *, proof: str, now: datetime) -> None:
    what = f"Connected a company account, with {proof}"
    try:
        with transaction.atomic():
            CompanyAccount.objects.filter(user=user).exclude(issuer=settings.OIDC_ISSUER).delete()
            CompanyAccount.objects.create(user=user, issuer=settings.OIDC_ISSUER, subject_digest=hashed(claims.subject))
            history.note(user, what, by=user, now=now, detail=claims.verified_email)
    except IntegrityError:
        raise NotAllowed("This company account, or this member of staff, is already connected to another.") from None
    transaction.on_commit(lambda: emails.tell_overseers(user, f"{what}.", by=user))


@transaction.atomic
def connect_by_link(digest: str, claims: Claims, *, now: datetime) -> User:
    link = links.with_digest(digest, now).select_for_update().select_related("user").first()
    if link is None or not is_offered_to(user := link.user):
        raise NotAllowed("Your one-time link has been used, has expired or was replaced.")
    link.delete()
    if user.has_usable_password() or is_connected(user):  # The link is from `create_admin`, which ended nothing.
        credentials.end_all(user, by=user, now=now)
        authenticators.remove(user)
        user.set_unusable_password()
        user.save(update_fields=["password"])
    connect(user, claims, proof="the link", now=now)
    return user


@transaction.atomic
def follow_groups(user: User, claims: Claims, *, now: datetime) -> None:
    """Only the roles that the settings name are given and taken away."""
    governed = {role for _, role in settings.OIDC_ROLES}
    held = set(user.groups.values_list("name", flat=True))
    wanted = held - governed | {role for group, role in settings.OIDC_ROLES if group in claims.groups}
    if wanted != held:
        user.groups.set(Group.objects.filter(name__in=wanted))
        what = f"The company account's groups changed the roles to: {', '.join(sorted(wanted)) or 'None'}"
        history.note(user, what, by=user, now=now)
        transaction.on_commit(lambda: emails.tell_overseers(user, f"{what}.", by=user))
