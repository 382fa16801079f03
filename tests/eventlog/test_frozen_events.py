"""`frozen/` holds logs exactly as earlier code stored them. Add files to it; never change one."""

import json
from base64 import b64decode
from pathlib import Path

import pytest

from flexledger.eventlog import schema
from flexledger.eventlog.models import Chain, Record, record_id
from flexledger.eventlog.operations import rebuild
from flexledger.settlement.models import AwardResult
from flexledger.settlement.queries.statements import working_of
from tests import market

FROZEN = Path(__file__).parent / "frozen"


def stored(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def restore(path):
    for row in stored(path):
        body = row.pop("json").encode() if "json" in row else b64decode(row.pop("base64"))
        row["hash"] = bytes.fromhex(row["hash"])
        Record.objects.create(id=record_id(row["chain"], row["position"]), body=body, **row)
        Chain.objects.update_or_create(id=row["chain"], defaults={"position": row["position"], "hash": row["hash"]})


def test_every_event_type_and_version_has_a_frozen_sample():
    frozen = {(row["type"], row["version"]) for path in FROZEN.glob("*.jsonl") for row in stored(path)}
    assert {(kind.name, kind.version) for kind in schema.all_types()} == frozen


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.jsonl")), ids=lambda path: path.stem)
def test_a_frozen_log_still_verifies_and_rebuilds(db, path):
    restore(path)
    assert rebuild() == len(stored(path))


def test_a_frozen_close_still_gives_its_statements_and_their_working(db):
    restore(FROZEN / "close.jsonl")
    rebuild()
    # North delivers 100% then 80%: £50 + £50 × 0.8 × 0.5, and 90% of 1½ hours at £10. South sent only one half hour.
    assert {ref: found["total"] for ref, found in market.totals().items()} == {"north": "83.50", "south": "57.50"}
    versions = AwardResult.objects.filter(award__ref="north-award").order_by("id")
    assert [working_of(result, 2).rows[-1]["metered_mw"] for result in versions] == ["0", "-0.2"]


def test_an_event_from_a_later_release_is_refused_by_name():
    with pytest.raises(schema.UnknownEventType, match=r"zone\.defined version 99"):
        schema.decode("zone.defined", 99, b"{}")
