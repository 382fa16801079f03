import io
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from django.contrib.auth.models import User
from django.core.handlers.wsgi import WSGIHandler
from django.db import connections
from django.http import HttpResponse, StreamingHttpResponse
from django.test import Client, RequestFactory
from django.urls import resolve

from flexledger.api import urls
from flexledger.portal.body_limits import with_whole_bodies
from flexledger.registry.models import Provider
from flexledger.web import admission, callers, lanes
from flexledger.web.callers import Caller, Kind
from flexledger.web.right_of_way import RightOfWay
from tests import market

NORTH, SOUTH, EAST = (Caller(Kind.PROVIDER, name) for name in ("north", "south", "east"))
CONTROLLER = Caller(Kind.STAFF, "controller")
KEYS = {f"flk_{number:012}_x": each for number, each in enumerate([NORTH, NORTH, SOUTH, EAST, CONTROLLER])}
NORTHS, NORTHS_OTHER, SOUTHS, EASTS, CONTROLLERS = KEYS
DISPATCH = "/api/v1/operator/dispatch-requests/"


def eventually(check):
    deadline = time.monotonic() + 10
    while not check():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Unread(io.BytesIO):
    def read(self, size):
        pytest.fail("the body was read before the answer")


def begin(gate, path, key="", body=b"", **more):
    """The request stays in flight until its answer is closed, as that of a client which reads slowly does."""
    request = RequestFactory().generic("POST" if body else "GET", path, body, "application/json")
    environ, seen = request.environ | {"HTTP_AUTHORIZATION": f"Bearer {key}"} | more, SimpleNamespace()
    seen.pieces = gate(
        environ, lambda status, headers: vars(seen).update(status=int(status[:3]), headers=dict(headers))
    )
    return seen


def send(*arguments, **more):
    seen = begin(*arguments, **more)
    seen.body = next(iter(seen.pieces))
    getattr(seen.pieces, "close", str)()
    return seen


@pytest.fixture
def stage(monkeypatch):
    """A gate before an application in which `?hold` runs until it is let go."""
    monkeypatch.setattr(callers, "_by_key", KEYS.get)
    monkeypatch.setattr(admission, "SEEING_OFF_SECONDS", 0)
    stage = SimpleNamespace(held=[], let_go=threading.Event(), connections=set())

    def application(environ, start_response):
        stage.connections.add(connections["default"])
        if environ["QUERY_STRING"] == "hold":
            stage.held.append(environ["PATH_INFO"])
            stage.let_go.wait(20)
        start_response("200 OK", [])
        return StreamingHttpResponse([b"a", b"b"]) if environ["QUERY_STRING"] == "stream" else HttpResponse(b"done")

    stage.gate = admission.Gate(application, receiving=with_whole_bodies)
    with ThreadPoolExecutor(100) as pool:
        stage.start = lambda *arguments, **more: pool.submit(send, stage.gate, *arguments, **more)
        stage.send = lambda *arguments, **more: stage.start(*arguments, **more).result(20)
        stage.leave_unread = lambda *arguments, **more: pool.submit(begin, stage.gate, *arguments, **more).result(20)
        yield stage
        stage.let_go.set()


def test_forty_sites_wait_their_turn_on_two_connections_and_hold_up_nobody_else(stage):
    sites = [stage.start("/api/v1/readings/?hold", (NORTHS, NORTHS_OTHER)[number % 2], b"{}") for number in range(40)]
    eventually(lambda: len(stage.gate._places[lanes.READINGS]._waiting.get(NORTH, ())) == 38 and len(stage.held) == 2)
    for path, key in (("/api/v1/readings/", SOUTHS), ("/api/v1/units/a/stop/", NORTHS), (DISPATCH, CONTROLLERS)):
        assert stage.send(path, key, b"{}").status == 200
    stage.let_go.set()
    assert {each.result().status for each in sites} == {200}
    assert len(stage.connections) <= 3


def test_heavy_providers_and_staffs_heavy_pages_leave_the_reserve_alone(stage, monkeypatch):
    for path, key, places in [
        (DISPATCH, NORTHS, 2),
        ("/api/v1/assets.xlsx", SOUTHS, 1),
        ("/api/v1/assets.xlsx", EASTS, 1),
        (DISPATCH, "", 1),
        ("/api/v1/operator/events.csv", CONTROLLERS, 2),
        ("/api/v1/signals/", NORTHS, 1),
    ]:
        running = len(stage.held) + places
        for _ in range(4):
            stage.start(f"{path}?hold", key)
        eventually(lambda running=running: len(stage.held) == running)
    for path, key in ((DISPATCH, CONTROLLERS), ("/api/v1/signals/", SOUTHS), ("/live/", ""), ("/ready/", "")):
        assert stage.send(path, key).status == 200
    assert stage.send("/api/v1/signals/1/receipt/", NORTHS, b"{}").status == 200

    take = lanes.Shares.take
    monkeypatch.setattr(lanes.Shares, "take", lambda self, caller, wait_seconds: take(self, caller, wait_seconds=0.01))
    monkeypatch.setitem(KEYS, wests := f"flk_{9:012}_x", Caller(Kind.PROVIDER, "west"))
    own, others = stage.send("/api/v1/units/", NORTHS), stage.send("/api/v1/units/", wests)
    assert [(each.status, each.headers["Retry-After"]) for each in (own, others)] == [(429, "1"), (503, "1")]
    assert b'"throttled"' in own.body
    assert b'"busy"' in others.body
    assert b"reload this page" in stage.send("/admin/", CONTROLLERS).body


def test_past_its_bound_a_caller_is_refused_before_its_body_is_read(stage):
    slow = [stage.leave_unread("/api/v1/events.csv?stream", NORTHS) for _ in range(lanes.MOST_EACH)]
    assert {each.status for each in slow} == {200}
    assert stage.send("/api/v1/assets/", NORTHS_OTHER, b"[]", **{"wsgi.input": Unread()}).status == 429
    assert stage.send("/api/v1/assets/", SOUTHS, b"[]").status == 200
    assert b"".join(slow[0].pieces) == b"ab"
    slow[0].pieces.close()
    assert stage.send("/api/v1/assets/", NORTHS, b"[]").status == 200

    wrong = [stage.leave_unread(DISPATCH, f"flk_{99:012}_{number}") for number in range(33)]
    assert [each.status for each in wrong] == [200] * 32 + [429]  # Half of the public lane's 64.
    assert stage.send("/admin/login/", REMOTE_ADDR="192.0.2.7").status == 200
    assert stage.send(DISPATCH, CONTROLLERS).status == 200
    for each in slow:
        each.pieces.close()


def test_callers_take_turns_however_long_their_queues_are():
    shares, order = lanes.Shares(1), []
    assert shares.take(NORTH)

    def run(caller):
        assert shares.take(caller, wait_seconds=20)
        order.append(caller)
        shares.give_back(caller)

    with ThreadPoolExecutor(4) as pool:
        for number, caller in enumerate([NORTH, NORTH, NORTH, SOUTH], 1):
            pool.submit(run, caller)
            eventually(lambda number=number: sum(map(len, shares._waiting.values())) == number)
        shares.give_back(NORTH)
    assert order == [NORTH, SOUTH, NORTH, NORTH]


def test_others_pause_for_the_control_room_unless_they_may_hold_a_lock(monkeypatch):
    monkeypatch.setattr("flexledger.web.right_of_way.LONGEST_PAUSE_SECONDS", 20)
    way = RightOfWay()

    def query(in_atomic_block):
        return way.give_way(lambda *_: "ran", "", (), False, {"connection": SimpleNamespace(**locals())})

    with ThreadPoolExecutor(2) as pool:
        with way.taken():
            paused = pool.submit(query, False)
            assert pool.submit(query, True).result(10) == "ran"
            with pytest.raises(TimeoutError):
                paused.result(0.05)
        assert paused.result(10) == "ran"


def test_a_routes_lane_is_that_of_its_rate_limit_and_the_control_rooms_pages_exist():
    for route in urls.urlpatterns:
        path = "/api/v1/" + "/".join("1" if "<" in part else part for part in str(route.pattern).split("/"))
        allowance = getattr(route.callback.cls, "allowance", "general")
        assert lanes.lane_for(NORTH, path, size=100).name == allowance, path
        assert lanes.lane_for(NORTH, path, size=2**21) == lanes.LARGE
    pages = {
        "dispatchrequest": ["propose", "1/change", "1/confirm", "1/propose_again", "1/stop_all"],
        "instruction": ["control_room", "telephone", "stand_down_schedule", "1/extend", "1/stop", "1/stand_down"],
        "signal": ["1/telephoned", "1/dismiss"],
        "unitstop": ["stop_unit", "1/restore"],
    }
    for model, page in ((model, page) for model, own in pages.items() for page in own):
        path = f"/admin/dispatch/{model}/{page}/"
        assert resolve(path).url_name == f"dispatch_{model}_{page.removeprefix('1/')}"
        assert lanes.lane_for(CONTROLLER, path, size=100) == lanes.CONTROL
    assert lanes.lane_for(CONTROLLER, "/admin/dispatch/instruction/export_csv/", size=0) == lanes.STAFF


def test_real_keys_and_sessions_are_known_by_their_holders_and_looked_up_once(committed_db, monkeypatch):
    market.load()
    (browser := Client()).force_login(user := User.objects.create_superuser("chief"))
    cookie, keys = f"sessionid={browser.cookies['sessionid'].value}", [market.key_for("north") for _ in range(2)]
    gate, looked_up, look_up = admission.Gate(WSGIHandler()), [], callers.Known.look_up
    monkeypatch.setattr(callers.Known, "look_up", lambda *given: looked_up.append(found := look_up(*given)) or found)

    def story():
        statuses = [send(gate, "/api/v1/units/", key).status for key in [*keys, *keys, keys[0] + "0"]]
        return [*statuses, send(gate, "/admin/dispatch/instruction/control_room/", HTTP_COOKIE=cookie).status]

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(story).result() == [200, 200, 200, 200, 401, 200]
    [used] = gate._idle_connections
    used.close()
    north = Caller(Kind.PROVIDER, str(Provider.objects.get(ref="north").id))
    assert looked_up == [north, north, None, Caller(Kind.STAFF, str(user.id))]
