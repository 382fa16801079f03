from collections.abc import Sequence
from typing import Any

from flexledger.eventlog.events import HeadsSealed
from flexledger.eventlog.history.index import mentions_in
from flexledger.eventlog.models import Mention, Seal
from flexledger.eventlog.readmodels import projects, projects_all
from flexledger.eventlog.schema import Recorded


@projects(HeadsSealed)
def note_seals(records: Sequence[Recorded[HeadsSealed]]) -> None:
    latest = {head.chain: Seal(id=head.chain, position=head.position) for r in records for head in r.event.heads}
    Seal.objects.bulk_create(latest.values(), update_conflicts=True, unique_fields=["id"], update_fields=["position"])


@projects_all
def note_mentions(records: Sequence[Recorded[Any]]) -> None:
    Mention.objects.insert(mentions_in(records))
