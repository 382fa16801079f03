"""Asking for an account, claiming a key, and a provider's users."""

from typing import Any

from django.http import HttpResponseRedirect
from django.http.response import HttpResponseBase
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.access.members.operations import invite_again
from flexledger.api.base import ProviderView, PublicView
from flexledger.api.fields import NO_STORE, Body, Choice, Computed, InstantField, Parsed, body, texts
from flexledger.core.values import Name
from flexledger.registry import queries
from flexledger.registry.operations import accounts, keys, roles
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries.providers import usable_link
from flexledger.registry.values import MAX_EMAIL_LENGTH, Address, CompanyNumber, Phone
from flexledger.web import account_requests, problems
from flexledger.web.authentication import link_url, welcome_url


class ContactBody(Body):
    name = Parsed(Name)
    email = serializers.EmailField(max_length=MAX_EMAIL_LENGTH)
    phone = Parsed(Phone, default="")


class AccountRequestBody(Body):
    company_name = Parsed(Name)
    company_number = Parsed(CompanyNumber, default="")
    address = Parsed(Address)
    contact = ContactBody()


class MessageSerializer(serializers.Serializer):
    detail = serializers.CharField()


class AccountRequests(PublicView):
    @extend_schema(
        summary="Ask for an account",
        description="If the operator agrees, it sends your contact a one-time link to claim one.",
        request=AccountRequestBody,
        responses={202: MessageSerializer, **problems.responses(400, 413, 415, 429)},
    )
    def post(self, request: Request) -> Response:
        account_requests.count(request)
        asked = body(request, AccountRequestBody)
        application = accounts.Application(contact=accounts.Contact(**asked.pop("contact")), **asked)
        accounts.request_account(application=application, now=timezone.now())
        return Response({"detail": account_requests.RECEIVED}, 202)


class LinkSerializer(MessageSerializer):
    provider = serializers.CharField()
    expires_at = InstantField()


class KeySerializer(serializers.Serializer):
    key = serializers.CharField(allow_null=True, help_text="It is not kept, so a retry gets null.")


class KeyLinkView(PublicView):
    secret_fields = ("key",)

    @extend_schema(
        summary="Look at a one-time link",
        description="This does not use it up, since mail scanners open links. A browser is sent to the website.",
        responses={200: LinkSerializer, **problems.responses(404)},
    )
    def get(self, request: Request, token: str) -> HttpResponseBase:
        if "text/html" in request.headers.get("Accept", ""):
            return HttpResponseRedirect(welcome_url(request, token), headers=NO_STORE)
        link = usable_link(token, now=timezone.now())
        detail = f"To claim your API key, run: curl -X POST {link_url(request, token)}"
        if not link.gives_key:
            detail = f"To choose your password, open {welcome_url(request, token)} in a browser."
        shown = {"detail": detail, "provider": link.user.provider.name, "expires_at": link.expires_at}
        return Response(LinkSerializer(shown).data, headers=NO_STORE)

    @extend_schema(
        summary="Claim an API key",
        description="Uses up the link. Store the key at once, since only its hash is kept.",
        request=None,
        responses={201: KeySerializer, **problems.responses(404, 422)},
    )
    def post(self, request: Request, token: str) -> Response:
        return Response({"key": keys.claim_key(token=token, now=timezone.now())}, 201, headers=NO_STORE)


class UserSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    name = serializers.CharField(source="person.name")
    email = serializers.CharField(source="person.email")
    phone = serializers.CharField(source="person.phone", allow_blank=True)
    roles = Computed(lambda user: user.roles or [], texts(), source="*", help_text="What they may do on the website.")


class InvitedUserSerializer(UserSerializer):
    website_link = serializers.URLField(
        allow_null=True, help_text="Pass this on: with it the user chooses a password. A retry gets null."
    )


class NewUserSerializer(InvitedUserSerializer):
    key_link = serializers.URLField(
        allow_null=True, help_text="The same link, to claim one API key instead. Null if you gave roles, or in a retry."
    )


def _roles(**options: Any) -> serializers.ListField:
    return serializers.ListField(child=Choice(Role, "role"), max_length=100, **options)


class UserBody(ContactBody):
    roles = _roles(required=False, help_text="Default: every role that can do no more than your key.")


class RolesBody(Body):
    roles = _roles(help_text="With none, the user cannot sign in.")


class _Users(ProviderView):
    serializer_class = UserSerializer
    lookup_field = "id"
    owned = queries.users_of


@extend_schema(summary="Your users", description="The people who can sign in, hold keys and take signals by email.")
class UserList(_Users, generics.ListAPIView):
    secret_fields = ("key_link", "website_link")

    @extend_schema(
        summary="Add a user",
        description="The answer holds a one-time link, with which the user sets up their sign-in. Unless you give "
        "roles, they can take a key with the scopes of your own instead.",
        request=UserBody,
        responses={201: NewUserSerializer},
    )
    def post(self, request: Request) -> Response:
        asked = body(request, UserBody)
        given = asked.pop("roles", None)
        user, token = accounts.add_user(
            provider=self.provider, contact=accounts.Contact(**asked), roles=given, **self.stamp
        )
        links = {"website_link": welcome_url(request, token), "key_link": None if given else link_url(request, token)}
        return Response({**UserSerializer(user).data, **links}, 201, headers=NO_STORE)


@extend_schema(summary="One user", description="Their contact details. A user who was removed is not found.")
class UserDetail(_Users, generics.RetrieveAPIView):
    @extend_schema(
        summary="Remove a user, and revoke their keys",
        description="Your own key must be able to do all that their keys and roles can. You cannot remove your only "
        "user, or your only owner.",
        responses={204: None},
    )
    def delete(self, request: Request, id: int) -> Response:  # noqa: A002
        accounts.remove_user(user=self.get_object(), **self.stamp)
        return Response(status=204)


class UserRoles(_Users):
    @extend_schema(
        summary="Set a user's roles",
        description="Your key must be able to do all that their old and new roles can. Only a key with no limit of "
        "scope can make an owner. If they lose a role, any key of theirs that opens more than their other roles is "
        "revoked.",
        request=RolesBody,
        responses={200: UserSerializer},
    )
    def put(self, request: Request, id: int) -> Response:  # noqa: A002
        roles.set_roles(user=self.get_object(), **body(request, RolesBody), **self.stamp)
        return Response(UserSerializer(self.get_object()).data)


class UserInvitation(_Users):
    secret_fields = ("website_link",)

    @extend_schema(
        summary="Invite a user to the website",
        description="Any password, authenticator, session or earlier link of theirs ends at once. Your key must be "
        "able to do all that their roles can.",
        request=None,
        responses={201: InvitedUserSerializer},
    )
    def post(self, request: Request, id: int) -> Response:  # noqa: A002
        link = welcome_url(request, invite_again(user=(user := self.get_object()), **self.stamp))
        return Response({**UserSerializer(user).data, "website_link": link}, 201, headers=NO_STORE)
