"""What erasure asks of the market's log."""

from collections.abc import Iterator

from django.db.models import Q

from flexledger.erasure.quotations import Quotations
from flexledger.eventlog import schema
from flexledger.eventlog.models import MARKET, Record
from flexledger.eventlog.schema import E, Recorded
from flexledger.registry.events import PostcodesAssigned


def events_of(kind: type[E], *, provider_id: int | None = None) -> Iterator[Recorded[E]]:
    records = Record.objects.filter(chain=MARKET, type=schema.type_of(kind).name, provider_id=provider_id)
    return (record.decoded() for record in records.order_by("id"))


def positions_quoting(quotations: Quotations, *, provider_id: int | None) -> list[int]:
    """Where somebody typed the details into a reason, a note or a ref. With no provider, every event is read."""
    records = Record.objects.in_chain(MARKET).exclude(type=schema.type_of(PostcodesAssigned).name)
    if provider_id is not None:
        records = records.filter(Q(provider_id=provider_id) | Q(provider_id=None))
    bodies = records.values_list("position", "body").iterator(chunk_size=200)
    return [at for at, body in bodies if quotations.are_in(bytes(body).decode(errors="replace").replace("\\n", " "))]
