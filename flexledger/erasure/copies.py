"""The places that can quote a person's details in passing."""

import json
from collections.abc import Iterator
from typing import Any

from django.contrib.admin.models import LogEntry
from django.db.models import Model, Q, QuerySet

from flexledger.access.models import Step
from flexledger.dispatch.models import Attempt
from flexledger.erasure.plans import Blank, Plan
from flexledger.erasure.quotations import Quotations
from flexledger.eventlog import schema
from flexledger.eventlog.models import MARKET, IdempotencyKey, Job, Record
from flexledger.metering.models import Upload
from flexledger.outbox.models import UnsentEmail
from flexledger.registry.events import PostcodesAssigned
from flexledger.registry.models import ApiKey
from flexledger.settlement.models import QueryMessage, QueryText


def _places(plan: Plan) -> Iterator[tuple[QuerySet[Any], list[str], Quotations]]:
    quotations, provider_id = Quotations(plan.terms), plan.provider_id
    yield Job.objects.exclude(error=""), ["error"], quotations  # A job's arguments are only ids.
    yield UnsentEmail.objects.all(), ["to", "subject", "text", "problem"], quotations
    yield LogEntry.objects.all(), ["object_repr"], quotations
    yield Step.objects.filter(is_routine=False).exclude(detail=""), ["detail"], quotations
    if provider_id is None:
        return
    texts = QueryText.objects.filter(id__in=QueryMessage.objects.owned_by(provider_id).values("body_id"))
    yield texts, ["text"], quotations
    yield ApiKey.objects.filter(provider_id=provider_id), ["name"], quotations
    yield Attempt.objects.filter(signal__provider_id=provider_id), ["outcome"], quotations
    uploads = Upload.objects.filter(provider_id=provider_id).exclude(state__in=Upload.OPEN)
    yield uploads, ["name", "options", "result"] if plan.has_meter_points else ["name"], quotations
    # The answers are mended rather than dropped, so that a retry still does nothing.
    answers = IdempotencyKey.objects.filter(account=f"answer:provider:{provider_id}")
    yield answers, ["result"], Quotations(plan.terms, wholes=plan.messages)
    if plan.has_meter_points:
        yield IdempotencyKey.objects.filter(account=f"provider:{provider_id}"), ["result"], quotations


def _cleaned(row: Model, name: str, quotations: Quotations) -> object:
    """The field's value without the details, or None if it has none of them."""
    value = getattr(row, name)
    is_encoded = isinstance(value, bytes | memoryview)
    old = json.loads(bytes(value) or b"null") if is_encoded else value
    if (new := quotations.without(old)) == old:
        return None
    if is_encoded:
        return json.dumps(new).encode()
    return new[: getattr(row._meta.get_field(name), "max_length", None)] if isinstance(new, str) else new


def find(plan: Plan) -> list[Blank]:
    """Those outside the log, which can be mended."""
    found: list[Blank] = []
    for rows, names, quotations in _places(plan):
        for row in rows.only(*names).iterator() if quotations else ():
            if changes := {name: new for name in names if (new := _cleaned(row, name, quotations)) is not None}:
                found.append((row, changes))
    return found


def positions_quoting(quotations: Quotations, *, provider_id: int | None) -> list[int]:
    """Where somebody typed the details into a reason, a note or a ref. With no provider, every event is read."""
    records = Record.objects.in_chain(MARKET).exclude(type=schema.type_of(PostcodesAssigned).name)
    if provider_id is not None:
        records = records.filter(Q(provider_id=provider_id) | Q(provider_id=None))
    bodies = records.values_list("position", "body").iterator(chunk_size=200)
    return [at for at, body in bodies if quotations.are_in(bytes(body).decode(errors="replace").replace("\\n", " "))]
