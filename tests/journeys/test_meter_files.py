import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

from flexledger.core.tables import sheets
from flexledger.metering.files import reader
from tests import market
from tests.journeys.conftest import eventually

UPLOADS = "/api/v1/readings/uploads/"


def test_a_served_portal_refuses_by_length_and_its_worker_stores_a_streamed_file(portal):
    (portal.folder / "book.json").write_text(json.dumps(market.book()))
    portal.run("import_book", "book.json")
    headers = {"Authorization": f"Bearer {portal.run('issue_key', 'north').stdout.strip()}", "Content-Type": "text/csv"}
    process, address = portal.serve("serve")

    def first_line_after_asking(path, size):
        connection = HTTPConnection(urlsplit(address).netloc, timeout=30)
        connection.request("POST", path, headers=headers | {"Content-Length": str(size), "Expect": "100-continue"})
        with connection.sock as socket, socket.makefile() as answer:
            return answer.readline()

    def call(method, path, body=None):
        connection = HTTPConnection(urlsplit(address).netloc, timeout=30)
        connection.request(method, path, body, headers)
        with connection.getresponse() as answer:
            return json.load(answer)

    assert " 100 " in first_line_after_asking(UPLOADS, reader.MAX_BYTES)
    assert " 100 " in first_line_after_asking("/admin/metering/upload/upload/", reader.MAX_BYTES)
    assert " 413 " in first_line_after_asking(UPLOADS, 2 * reader.MAX_BYTES)
    assert " 413 " in first_line_after_asking("/api/v1/assets/", 3 * sheets.MAX_BYTES)

    lines = iter([b"unit,end,kwh\n", b"north-1,2023-07-03T16:30Z,0\n", b"north-1,2023-07-03T17:00Z,0\n"])
    url = call("POST", f"{UPLOADS}?background=true", lines)["url"]
    assert eventually(lambda: call("GET", urlsplit(url).path)["receipt"], process.output)["stored"] == 2
