import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from select import select
from urllib.parse import urlsplit

from flexledger.web import lanes
from tests import market
from tests.journeys.test_serving import call


def test_clients_that_stall_hold_only_their_own_share_while_forty_sites_post_at_once(portal):
    (portal.folder / "book.json").write_text(json.dumps(market.book()))
    portal.run("import_book", "book.json")
    key, is_gunicorn = portal.run("issue_key", "north").stdout.strip(), bool(portal.env.get("REDIS_URL"))
    server, address = portal.serve(*(("web", "--workers", "1") if is_gunicorn else ("serve",)))
    call(f"{address}/api/v1/units/", key)
    head = f"POST /api/v1/assets/ HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n"
    with ExitStack() as stack, ThreadPoolExecutor(40) as pool:
        listener = ("127.0.0.1", urlsplit(address).port)
        stalled = [stack.enter_context(socket.create_connection(listener)) for _ in range(lanes.MOST_EACH + 1)]
        for each in stalled:
            each.sendall(f"{head}Content-Length: 1000\r\n\r\n[".encode())
        if is_gunicorn:  # Waitress gives a request no thread until its body has come.
            [refused], _, _ = select(stalled, [], [], 30)
            answer = refused.recv(4_096).decode()
            assert answer.startswith("HTTP/1.1 429")
            assert {"Retry-After: 1", "Connection: close"} <= set(answer.splitlines())
        posts = [pool.submit(call, f"{address}/api/v1/readings/", key, market.half_hours("north-1")) for _ in range(40)]
        assert sum(json.loads(each.result())["stored"] for each in posts) == 2
        assert json.loads(call(f"{address}/api/v1/signals/", key))["results"] == []
        assert json.loads(call(f"{address}/live/")) == {"status": "ok"}
        assert call(f"{address}/static/flexledger/console.css")
    assert "Traceback" not in server.output()
