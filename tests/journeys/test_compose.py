import json
import os
import re
import signal
import socket
from contextlib import closing, suppress
from http.client import HTTPConnection

import psycopg
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from flexledger.core.tables import sheets
from tests import market
from tests.dispatch.conftest import endpoint  # noqa: F401
from tests.journeys.compose import DOCKERFILE, HOST, SERVICES, Stack
from tests.journeys.conftest import eventually

PROXIED = {"Host": HOST, "X-Forwarded-Proto": "https", "X-Forwarded-For": "198.51.100.1, 203.0.113.7"}
UPLOADS = "/api/v1/readings/uploads/"
FILE = [b"unit,end,kwh\n", b"north-1,2023-07-03T16:30Z,0\n", b"north-1,2023-07-03T17:00Z,0\n"]
PARTS = ["web", "dispatch", "batch", "beat"]


def test_the_image_runs_the_web_service_as_a_user_who_is_not_root_and_every_part_waits_for_the_migration():
    assert int(re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)[-1]) > 0
    assert json.loads(re.search(r"^CMD (.*)$", DOCKERFILE, re.MULTILINE)[1]) == SERVICES["web"]["command"]
    for name in PARTS:
        assert SERVICES[name]["depends_on"]["migrate"] == {"condition": "service_completed_successfully"}
    assert [port for service in SERVICES.values() for port in service.get("ports", [])] == ["127.0.0.1:8000:8000"]


class Running(Stack):
    def ask(self, path, body=None, *, method=None, headers=PROXIED):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method or ("GET" if body is None else "POST"), path, body, headers)
            answer = connection.getresponse()
            answer.text = answer.read().decode()
        return answer

    def api(self, path, body=None, kind="application/json", method=None, **more):
        headers = PROXIED | {"Authorization": f"Bearer {self.key}", "Content-Type": kind} | more
        return self.ask(path, json.dumps(body) if isinstance(body, dict) else body, method=method, headers=headers)

    def begin_upload(self, path, size):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        headers = {"Authorization": f"Bearer {self.key}", "Content-Type": "text/csv", "Content-Length": str(size)}
        connection.request("POST", path, headers=PROXIED | headers)
        return closing(connection)

    def probe(self, path):
        """As a load balancer asks: by plain HTTP, under a name that is not the portal's."""
        answer = self.ask(path, headers={"Host": "10.0.0.5"})
        return answer.status, {
            part for part, state in json.loads(answer.text).get("parts", {}).items() if state != "ok"
        }

    def until_unwell(self, *parts):
        def is_so():
            with suppress(ConnectionError):
                return self.probe("/health/") == (503 if parts else 200, set(parts))

        eventually(is_so, self.output)

    def metrics(self):
        text = self.ask("/metrics", headers={"Authorization": f"Bearer {self.given['FLEXLEDGER_METRICS_TOKEN']}"}).text
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return {(each.name.removeprefix("flexledger_"), *each.labels.values()): each.value for each in samples}

    def logged(self, name, request_id):
        """It fails on any line that is not JSON."""
        lines = map(json.loads, self.running[name].output().splitlines())
        return [line for line in lines if line.get("request_id") == request_id]


def come_up(stack):
    assert stack.is_healthy("postgres")
    assert stack.is_healthy("redis")
    assert not stack.is_healthy("web")
    assert stack.start("migrate").wait(120) == 0, stack.output()
    for name in PARTS:
        stack.start(name)
    (stack.portal.folder / "book.json").write_text(json.dumps(market.book()))
    stack.portal.run("import_book", "book.json")
    stack.key = stack.portal.run("issue_key", "north").stdout.strip()
    stack.until_unwell()
    for name in PARTS:
        eventually(lambda name=name: stack.is_healthy(name), stack.output)


def insist_on_tls(stack):
    plain = stack.ask("/admin/login/", headers={"Host": HOST})
    assert (plain.status, plain.headers["Location"]) == (301, f"https://{HOST}/admin/login/")
    page = stack.ask("/admin/login/")
    assert "max-age=31536000" in page.headers["Strict-Transport-Security"]
    assert "; Secure" in page.headers["Set-Cookie"]
    assert "fl-section" in stack.ask("/static/flexledger/admin.css").text


def seem_to_have_been_idle_for_an_hour(stack):
    with redis.Redis.from_url(stack.servers["redis"]) as marks:
        for queue in ("dispatch", "batch"):
            name = f"{stack.usual['FLEXLEDGER_REDIS_PREFIX']}heartbeat:{queue} worked"
            assert marks.pexpire(name, marks.pttl(name) - 3_600_000)


def store_only_whole_files(stack):
    with stack.begin_upload("/api/v1/assets/", 3 * sheets.MAX_BYTES) as connection:
        assert json.load(connection.getresponse())["code"] == "too-large"
    with stack.begin_upload(UPLOADS, len(b"".join(FILE))) as connection:
        connection.send(b"".join(FILE[:2]))
        connection.sock.shutdown(socket.SHUT_WR)
        assert "ended early" in json.load(connection.getresponse())["detail"]

    accepted = stack.api(f"{UPLOADS}?background=true", iter(FILE), "text/csv")
    path = json.loads(accepted.text)["url"].removeprefix(f"https://{HOST}")
    assert eventually(lambda: json.loads(stack.api(path).text)["receipt"], stack.output)["stored"] == 2
    request_id = accepted.headers["X-Request-ID"]
    [line] = stack.logged("web", request_id)
    assert (line["message"], line["status"], line["client"]) == (f"POST {UPLOADS}", 202, "203.0.113.7")
    assert eventually(lambda: stack.logged("batch", request_id), stack.output)[0]["job"]
    assert stack.metrics()["log_position", "provider-1"] == 1


def deliver_a_signal(stack, hook):
    assert stack.api("/api/v1/channel/", {"method": "webhook", "url": hook.url}, method="PUT").status == 200
    assert stack.api("/api/v1/sandbox/", method="PUT").status < 300
    assert stack.api("/api/v1/sandbox/dispatches/", {}, **{"X-Request-ID": "from-the-proxy"}).status == 201
    eventually(lambda: hook.told == [("start", 1)], stack.output)
    eventually(lambda: stack.logged("dispatch", "from-the-proxy"), stack.output)


def notice_what_stops(stack):
    for name, how in (("dispatch", signal.SIGSTOP), ("batch", signal.SIGKILL), ("beat", signal.SIGKILL)):
        os.killpg(stack.running[name].pid, how)
    stack.until_unwell("dispatch", "batch", "beat")
    assert [name for name in PARTS if stack.is_healthy(name)] == ["web"]
    figures = stack.metrics()
    assert [figures["up", part] for part in ("database", "redis", "dispatch", "batch", "beat")] == [1, 1, 0, 0, 0]
    os.killpg(stack.running["dispatch"].pid, signal.SIGCONT)
    stack.until_unwell("batch", "beat")


def leave_the_load_balancer_while_the_database_is_away(stack):
    name = stack.portal.database
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as server:
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        server.execute("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s", [name])
        assert (stack.probe("/ready/")[0], stack.probe("/live/")[0], stack.metrics()["up", "database"]) == (503, 200, 0)
        assert not stack.is_healthy("web")
        failed = stack.api("/api/v1/signals/")
        assert "OperationalError" in stack.logged("web", failed.headers["X-Request-ID"])[0]["error"]
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert stack.probe("/ready/")[0] == 200


def finish_a_request_before_stopping(stack):
    web = stack.running["web"]
    with stack.begin_upload(UPLOADS, len(b"".join(FILE))) as connection:
        stack.probe("/live/")  # Connections are accepted in order, so by now the upload's has been.
        web.terminate()
        eventually(lambda: "Handling signal: term" in web.output(), web.output)
        connection.send(b"".join(FILE))
        assert connection.getresponse().status == 200
    assert web.wait(30) == 0


@pytest.mark.postgresql
@pytest.mark.redis
def test_the_compose_files_commands_come_up_do_real_work_and_report_what_stops(empty_portal, endpoint):  # noqa: F811
    stack = Running(empty_portal, FLEXLEDGER_STALL_SECONDS="5", FLEXLEDGER_WEBHOOK_NETWORKS="127.0.0.1/32")
    come_up(stack)
    insist_on_tls(stack)
    seem_to_have_been_idle_for_an_hour(stack)
    store_only_whole_files(stack)
    deliver_a_signal(stack, endpoint)
    stack.until_unwell()  # Finished work has cleared the stall.
    notice_what_stops(stack)
    leave_the_load_balancer_while_the_database_is_away(stack)
    finish_a_request_before_stopping(stack)
    for name in PARTS:
        assert stack.logged(name, None)
        for secret in (stack.key, stack.given["FLEXLEDGER_SECRET_KEY"], stack.given["FLEXLEDGER_METRICS_TOKEN"]):
            assert secret not in stack.running[name].output()
