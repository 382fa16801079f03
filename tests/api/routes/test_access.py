"""Every route, as everyone who might call it."""

import pytest
from django.contrib.auth.models import Group, User
from django.test import Client
from django.urls import URLResolver, get_resolver
from django.utils import timezone

from flexledger.access.roles import ROLES
from flexledger.api.base import ProviderView
from flexledger.api.operator.base import OperatorView
from flexledger.dispatch.models import Channel
from flexledger.dispatch.operations.operator_keys import issue_operator_key
from flexledger.eventlog.models import IdempotencyKey, Record
from flexledger.metering.models import Upload
from flexledger.registry import scopes
from flexledger.registry.models import ApiKey
from flexledger.registry.operations.keys import issue_api_key
from tests import market
from tests.api.routes.described import operation_of
from tests.api.routes.scene import owner_of
from tests.gateway import Api
from tests.scenarios import undone

pytestmark = pytest.mark.once

PUBLIC = {"account-requests", "key-link"}
SAME_FOR_ALL = {"zones", "products", "opportunities", "opportunity", "baseline-profiles", "agreements"}
SAME_FOR_ALL |= {"markets", "market", "auctions", "auction", "auction-needs"}
NAMES_NO_RECORD = {"month", "document", "filename", "market", "day"}
"""A route with only these in it is the caller's own, whoever calls."""


def patterns(resolver):
    for each in resolver.url_patterns:
        yield from patterns(each) if isinstance(each, URLResolver) else [each]


def each_call(scene, kind):
    for call in scene.calls:
        if issubclass(call.match.func.view_class, kind):
            with undone():
                yield call.prepared()


def status(call, client):
    with undone():
        return call.sent_by(client).status_code


def test_the_walk_has_every_method_of_every_route_and_only_two_routes_need_no_key(scene):
    views = {each.name: each.callback.view_class for each in patterns(get_resolver().namespace_dict["api"][1])}
    methods = ("get", "post", "put", "patch", "delete")
    offered = {(name, method) for name, view in views.items() for method in methods if hasattr(view, method)}
    assert {(call.match.url_name, call.method) for call in scene.calls} == offered, "add the call to scene.py"
    assert {name for name, view in views.items() if not issubclass(view, (ProviderView, OperatorView))} == PUBLIC
    for call in scene.calls:
        assert issubclass(call.match.func.view_class, OperatorView) == call.path.startswith("operator/")


def test_no_route_opens_to_no_key_or_to_a_signed_in_member_of_staff(scene):
    nobody = Client()
    for call in each_call(scene, (ProviderView, OperatorView)):
        assert (status(call, nobody), status(call, scene.staff)) == (401, 401), str(call)


def norths_state(scene):
    own = {"provider_id": scene.north.record.id}
    kept = [list(model.objects.filter(**own).order_by("pk").values()) for model in (ApiKey, Channel, Upload)]
    return Record.objects.filter(**own).count(), kept


def test_a_second_provider_neither_sees_nor_changes_anything_of_the_firsts(scene):
    announced = {f"m{at}" for at in Record.objects.filter(provider_id=None).values_list("position", flat=True)}
    for call in each_call(scene, ProviderView):
        if call.match.url_name in SAME_FOR_ALL:
            continue
        is_read = call.method == "get"
        before = is_read or norths_state(scene)
        answer = call.sent_by(scene.south.client)
        assert is_read or norths_state(scene) == before, str(call)
        if call.match.kwargs.keys() - NAMES_NO_RECORD and (call.method, call.match.url_name) != ("put", "conventions"):
            # A response's ref is the caller's own, so it is North's unit in it that is refused.
            assert answer.status_code == (422 if (call.method, call.match.url_name) == ("put", "response") else 404), (
                str(call)
            )
        elif is_read and answer.status_code == 200:
            assert b"north" not in answer.content.lower(), str(call)
            if answer["Content-Type"] == "application/json" and (theirs := answer.json().get("results")):
                theirs = [row for row in theirs if row.get("id") not in announced]
                assert not [row for row in call.sent_by(scene.north.client).json()["results"] if row in theirs], str(
                    call
                )


def key_with(api, held):
    return Api("north", issue_api_key(provider=api.record, scopes=held, by=market.BY, now=timezone.now())).client


def test_each_route_opens_to_the_scope_that_it_states_and_to_no_other(scene, document):
    own = [call for call in scene.calls if issubclass(call.match.func.view_class, ProviderView)]
    needs = {(call.by, tuple(operation_of(document, call)["x-scopes"])) for call in own}
    needs = {(by, needed) for by, needed in needs if needed}
    only = {(by, needed): key_with(getattr(scene, by), needed) for by, needed in needs}
    all_but = {
        scope: key_with(scene.north, [other for other in scopes.ALL if scope not in scopes.granted([other])])
        for scope in scopes.ALL
    }
    assert {needed[0] for _, needed in only if len(needed) == 1} == set(scopes.ALL)
    for call in each_call(scene, ProviderView):
        if call.path.startswith(("jobs/", "notifications/")):
            continue  # What they give depends on the key: see tests/background and tests/notifications.
        needed = tuple(operation_of(document, call)["x-scopes"])
        assert {scope.endswith(":read") for scope in needed} == {call.method == "get"}
        acts_on_an_owner = call.method != "get" and call.path.partition("users/")[2]  # It needs a key with no limit.
        assert status(call, only[call.by, needed]) in ([403] if acts_on_an_owner else range(200, 300)), str(call)
        for scope in needed:
            assert call.sent_by(all_but[scope]).json()["code"] == "insufficient-scope", str(call)


def test_an_operator_key_does_what_its_holders_role_allows_and_nothing_of_a_providers(scene):
    clients = {}
    for name in ROLES:
        user = User.objects.create_user(f"as-{name}", is_staff=True)
        user.groups.add(Group.objects.get(name=name))
        clients[name] = Api(name, issue_operator_key(staff=user, by=market.BY, now=timezone.now())).client
    for call in each_call(scene, ProviderView):
        assert {call.sent_by(client).status_code for client in clients.values()} == {401}, str(call)
    for call in each_call(scene, OperatorView):
        writers = {"Control", "Market"} if call.path.endswith("sensitivities/") else {"Control"}
        if call.path.startswith(("operator/markets/", "operator/opportunities/", "operator/rounds/")):
            writers = {"Market"}
        readers = set(ROLES) - ({"Control"} if call.path.endswith(("bids/", "proposal/", "summary/")) else set())
        if call.path.startswith("operator/insight/") and "reliability" not in call.path:
            readers -= {"Control"}
        if call.path.startswith("operator/returns/") and ("procurement" in call.path or "results" in call.path):
            readers -= {"Control"}
        if call.path.startswith("operator/invoices/"):
            readers -= {"Control", "Market"}
        answers = {name: status(call, client) for name, client in clients.items()}
        if call.path.startswith("operator/jobs/"):
            assert set(answers.values()) == {404}  # It is another key's.
            continue
        assert {name for name, code in answers.items() if code < 300} == (readers if call.method == "get" else writers)
        assert set(answers.values()) <= {200, 201, 403}
        assert status(call, scene.north.client) == 401


def test_every_write_is_done_once_under_an_idempotency_key_and_no_secret_is_kept(scene):
    for call in each_call(scene, object):
        if call.method == "get":
            continue
        client = owner_of(scene, call)
        first = call.sent_by(client, idempotency_key="once")
        events = Record.objects.count()
        again = call.sent_by(client, idempotency_key="once")
        assert first.status_code == again.status_code < 300, str(call)
        assert Record.objects.count() == events, str(call)
        if first.content:
            secrets = {
                name: value
                for name, value in first.json().items()
                if name in ("key", "key_link", "website_link", "secret")
            }
            assert again.json() == first.json() | dict.fromkeys(secrets), str(call)
            kept = b"".join(IdempotencyKey.objects.values_list("result", flat=True)).decode()
            assert not [secret for secret in secrets.values() if secret in kept]
        assert call.sent_by(client, idempotency_key="é").json()["problems"][0]["place"] == "idempotency key", str(call)
