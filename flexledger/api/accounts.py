"""Asking for an account, claiming a key, and a provider's users."""

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers, throttling
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from flexledger.api.base import ProviderView, PublicView
from flexledger.api.fields import NO_STORE, Body, InstantField, Parsed, body
from flexledger.core.values import Name
from flexledger.registry import queries
from flexledger.registry.operations import accounts, keys
from flexledger.registry.queries.providers import usable_link
from flexledger.registry.values import MAX_EMAIL_LENGTH, Address, CompanyNumber, Phone
from flexledger.web import problems
from flexledger.web.authentication import link_url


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


class RequestsFromOneAddress(throttling.SimpleRateThrottle):
    rate = "20/hour"

    def get_cache_key(self, request: Request, view: APIView) -> str:
        return f"account-requests:{self.get_ident(request)}"


class AccountRequests(PublicView):
    throttle_classes = [RequestsFromOneAddress]

    @extend_schema(
        summary="Ask for an account",
        description="If the operator agrees, it sends your contact a one-time link to claim one.",
        request=AccountRequestBody,
        responses={202: MessageSerializer, **problems.responses(400, 413, 415, 429)},
    )
    def post(self, request: Request) -> Response:
        asked = body(request, AccountRequestBody)
        application = accounts.Application(contact=accounts.Contact(**asked.pop("contact")), **asked)
        accounts.request_account(application=application, now=timezone.now())
        return Response({"detail": "The operator will consider your request, and write to your contact."}, 202)


class LinkSerializer(MessageSerializer):
    provider = serializers.CharField()
    expires_at = InstantField()


class KeySerializer(serializers.Serializer):
    key = serializers.CharField(allow_null=True, help_text="It is not kept, so a retry gets null.")


class KeyLinkView(PublicView):
    secret_fields = ("key",)

    @extend_schema(
        summary="Look at a one-time link",
        description="This does not use it up, since mail scanners open links.",
        responses={200: LinkSerializer, **problems.responses(404)},
    )
    def get(self, request: Request, token: str) -> Response:
        link = usable_link(token, now=timezone.now())
        detail = f"To claim your API key, run: curl -X POST {link_url(request, token)}"
        shown = {"detail": detail, "provider": link.user.provider.name, "expires_at": link.expires_at}
        return Response(LinkSerializer(shown).data, headers=NO_STORE)

    @extend_schema(
        summary="Claim an API key",
        description="Uses up the link. Store the key at once, since only its hash is kept.",
        request=None,
        responses={201: KeySerializer, **problems.responses(404)},
    )
    def post(self, request: Request, token: str) -> Response:
        return Response({"key": keys.claim_key(token=token, now=timezone.now())}, 201, headers=NO_STORE)


class UserSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    name = serializers.CharField(source="person.name")
    email = serializers.CharField(source="person.email")
    phone = serializers.CharField(source="person.phone", allow_blank=True)


class NewUserSerializer(UserSerializer):
    key_link = serializers.URLField(
        allow_null=True, help_text="Pass this on: it gives the user one API key. A retry gets null."
    )


class _Users(ProviderView):
    serializer_class = UserSerializer
    lookup_field = "id"
    owned = queries.users_of


@extend_schema(summary="Your users", description="The people who can hold your keys and take your signals by email.")
class UserList(_Users, generics.ListAPIView):
    secret_fields = ("key_link",)

    @extend_schema(
        summary="Add a user",
        description="The answer holds a one-time link, which gives the user a key with the scopes of your own.",
        request=ContactBody,
        responses={201: NewUserSerializer},
    )
    def post(self, request: Request) -> Response:
        contact = accounts.Contact(**body(request, ContactBody))
        user, token = accounts.add_user(provider=self.provider, contact=contact, **self.stamp)
        return Response({**UserSerializer(user).data, "key_link": link_url(request, token)}, 201, headers=NO_STORE)


@extend_schema(summary="One user", description="Their contact details. A user who was removed is not found.")
class UserDetail(_Users, generics.RetrieveAPIView):
    @extend_schema(
        summary="Remove a user, and revoke their keys",
        description="Your own key must have every scope that theirs have. You cannot remove your only user.",
        responses={204: None},
    )
    def delete(self, request: Request, id: int) -> Response:  # noqa: A002
        accounts.remove_user(user=self.get_object(), **self.stamp)
        return Response(status=204)
