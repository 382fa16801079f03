"""Erasures in plain words."""

from collections.abc import Callable

from flexledger.dispatch.history import NOTICE
from flexledger.erasure.events import DetailsErased
from flexledger.eventlog.history import STAFF, tell
from flexledger.registry.history import ACCOUNT_REQUEST, ASSET, PROVIDER, SUPPLIER, USER
from flexledger.reports.history import FOLLOW_UP
from flexledger.settlement.history import QUERY

_ERASED = {
    "user": (USER, "the name and contact details of user"),
    "applicant": (ACCOUNT_REQUEST, "the applicant's details in account request"),
    "notice": (NOTICE, "the signatory's name on notice"),
    "follow-up": (FOLLOW_UP, "the signatory's name on follow-up"),
    "provider": (PROVIDER, "the address of provider"),
    "bank": (SUPPLIER, "the bank account and addresses in supplier details"),
    "asset": (ASSET, "the address and meter points of asset"),
    "query": (QUERY, "the messages of query"),
    "staff": (STAFF, "the name and login of member of staff"),
}


def _if_of(subject: str) -> Callable[[DetailsErased], int | None]:
    return lambda event: event.record_id if event.subject == subject else None


tell(
    DetailsErased,
    lambda e, n: f"Erased {_ERASED[e.subject][1]} number {e.record_id}",
    {kind: _if_of(subject) for subject, (kind, _) in _ERASED.items()},
)
