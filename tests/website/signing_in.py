"""A provider's people, signed in without a password. Their sessions outlast any move of the test's clock."""

from datetime import UTC, datetime

from django.test import Client
from django.utils import timezone

from flexledger.access.members import member_for, sessions
from flexledger.access.models import Login, MemberSession
from flexledger.eventlog.actors import Actor
from flexledger.registry.keys import hashed
from flexledger.registry.models import Provider, ProviderUser
from flexledger.registry.operations.accounts import Contact, add_user
from flexledger.registry.provider_roles import Role, need_authenticator

NEVER = datetime(2999, 1, 1, tzinfo=UTC)


def client_for(provider_id, *roles, **options):
    """A new user with these roles, or an owner if none is given. The client's `member` is that person."""
    roles, now, number = roles or [Role.OWNER], timezone.now(), ProviderUser.objects.next_id()
    provider = Provider.objects.get(id=provider_id)
    contact = Contact(name=f"Person {number}", email=f"person-{number}@{provider.ref}.example")
    user, _ = add_user(provider=provider, contact=contact, roles=roles, by=Actor.command("test"), now=now)
    key = "00" * 20 if need_authenticator(roles) else ""
    login = Login.objects.create(user=user, password="!", authenticator_key=key, made_at=now, signed_in_at=now)
    client = Client(**options)
    client.cookies[sessions.COOKIE] = token = sessions.start(login, has_given_code=bool(key), now=now)
    MemberSession.objects.filter(digest=hashed(token)).update(ends_at=NEVER, idle_at=NEVER)
    client.member = member_for(f"user:{user.id}")
    return client
