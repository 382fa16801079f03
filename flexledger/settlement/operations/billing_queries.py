"""Queries on a statement. An open one holds its bill."""

from datetime import datetime
from typing import Annotated, Literal

from flexledger.core import values
from flexledger.core.errors import broken, quote
from flexledger.core.inputs import checked
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.idempotency import once
from flexledger.settlement.events.billing import QueryClosed, QueryMessageAdded, QueryRaised
from flexledger.settlement.models import Bill, Query, QueryText
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.queries.statements import results_in, statement_of

MAX_QUERIES_ON_BILL = 100
MAX_MESSAGES_IN_QUERY = 200

State = Query.State
Message = Annotated[str, values.text(5_000, lines=True)]


def _write(query: Query, text: str, kind: str, news: str, by: Actor, now: datetime) -> None:
    is_own = by.provider_id is not None
    event = QueryMessageAdded(
        provider_id=query.provider_id,
        query_id=query.id,
        text_id=QueryText.objects.create(text=text).id,
        is_from_provider=is_own,
    )
    log.append([event], by=by, at=now)
    if news:
        month = query.bill.period
        told = f"Query {query.id} on your statement for {month.name} {news}."
        notify(provider_id=query.provider_id, kind=kind, month=month, text=told, by=by, now=now)


@checked
def raise_query(
    *, bill: Bill, text: Message, award: Literal[""] | values.Ref = "", key: str | None = None, by: Actor, now: datetime
) -> Query:
    """By the provider or by staff, at any time until the bill is final."""

    def act() -> int:
        if Bill.objects.get(id=bill.id).finalised_at:
            raise broken("bill-final", "it is already final; ask the operator for an adjustment")
        # Staff have no limit, or a provider could use it up and so keep them from holding its bill.
        if by.provider_id is not None and bill.queries.count() >= MAX_QUERIES_ON_BILL:
            raise broken("too-many-queries", f"a bill can have {MAX_QUERIES_ON_BILL} queries; add to one that is open")
        statement = statement_of(provider_id=bill.provider_id, month=bill.period)
        result = results_in(statement).filter(award__ref=award).first() if award else None
        if award and result is None:
            raise broken("query-award", f"{quote(award)} is not on this statement", "award")
        event = QueryRaised(
            provider_id=bill.provider_id,
            query_id=Query.objects.next_id(),
            bill_id=bill.id,
            award_id=result.award_id if result else None,
        )
        log.append([event], by=by, at=now)
        _write(Query.objects.get(id=event.query_id), text, "query-raised", "is open, and holds its invoice", by, now)
        return event.query_id

    with log.locked(log.MARKET):
        asked = repr(("query", bill.id, award, text)).encode()
        return Query.objects.get(id=once(key=key, account=by.account, request=asked, now=now, act=act))


def _open(query: Query) -> Query:
    query = Query.objects.select_related("bill").get(id=query.id)
    if query.state != State.OPEN:
        raise broken("query-closed", f"it is {query.state}")
    return query


@checked
def add_message(*, query: Query, text: Message, by: Actor, now: datetime) -> None:
    """Sending the thread's last message again changes nothing."""
    with log.locked(log.MARKET):
        query, is_own = _open(query), by.provider_id is not None
        last = query.messages.select_related("body").latest("id")
        if (last.body.text, last.is_from_provider) == (text, is_own):
            return
        if is_own and query.messages.count() >= MAX_MESSAGES_IN_QUERY:
            raise broken("too-many-messages", f"a query can have {MAX_MESSAGES_IN_QUERY} messages")
        _write(query, text, "query-answered", "" if is_own else "has a reply", by, now)


@checked
def close_query(*, query: Query, text: Message, by: Actor, now: datetime) -> None:
    """Staff resolve a query. A provider can withdraw one that it raised, and doing so again changes nothing."""
    state = State.RESOLVED if by.provider_id is None else State.WITHDRAWN
    with log.locked(log.MARKET):
        if state == State.WITHDRAWN and Query.objects.filter(id=query.id, state=state).exists():
            return
        query = _open(query)
        if state == State.WITHDRAWN and not query.is_from_provider:
            raise broken("query-not-yours", "the operator raised it, so only the operator can close it")
        _write(query, text, f"query-{state}", f"is {state}", by, now)
        log.append([QueryClosed(provider_id=query.provider_id, query_id=query.id, state=state.value)], by=by, at=now)
