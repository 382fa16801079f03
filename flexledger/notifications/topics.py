"""Who may see each kind of notification, and where on the website it leads."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from flexledger.registry.provider_roles import Role
from flexledger.registry.scopes import Area, granted


@dataclass(frozen=True, kw_only=True, eq=False)
class Topic:
    code: str
    title: str
    hint: str
    area: Area | None
    """A key needs its `read` scope. With `None`, any key will do."""
    roles: tuple[Role, ...]
    """Besides an owner."""
    pages: Mapping[str, str]
    """By kind of notification, the name of the page that it leads to."""
    is_default: bool = True
    """Whether it is emailed to a person who has not chosen."""
    is_optional: bool = True
    to_remittance: bool = False
    """It also goes to the email address for payments, which then stands in for users who have no role."""


def _at(page: str, *kinds: str) -> dict[str, str]:
    return dict.fromkeys(kinds, page)


_DOCUMENTS = ("invoice", "credit-note", "sales-invoice", "sales-credit-note")

STATEMENTS = Topic(
    code="statements",
    title="Statements",
    hint="A statement is issued or changed, or an award is held unpaid.",
    area=Area.SETTLEMENT,
    roles=(Role.FINANCE,),
    pages={
        **_at("statement", "statement-issued", "statement-reissued", "statement-final", "bill-deferred"),
        **_at("statements", "award-held", "charges-assessed", "amendment-made"),
        **_at("adjustments", "adjustment-made", "revision-waiting", "revision-rejected"),
    },
    to_remittance=True,
)
"""It also has any kind that no topic lists, so a kind that was forgotten shows no amount to the wrong person."""

TOPICS = (
    Topic(
        code="account",
        title="Your account",
        hint="The operator decides on your questionnaire or your contract.",
        area=Area.QUALIFICATION,
        roles=tuple(Role),
        pages=_at("qualification", "questionnaire-decided", "contract-awarded", "account-changed"),
    ),
    Topic(
        code="bank-details",
        title="Bank details",
        hint="The operator accepts or rejects your bank details.",
        area=Area.QUALIFICATION,
        roles=(Role.FINANCE,),
        pages=_at("supplier-details", "bank-details-accepted", "bank-details-rejected"),
    ),
    Topic(
        code="assets",
        title="Assets and units",
        hint="The operator approves or rejects an asset, or a change to a unit.",
        area=Area.ASSETS,
        roles=(Role.OPERATIONS, Role.TRADING),
        pages={
            **_at("assets", "assets-approved", "assets-rejected"),
            **_at("units", "unit-changes-approved", "unit-changes-rejected"),
        },
    ),
    Topic(
        code="trades",
        title="Trades in your zones",
        hint="A trade opens for bids, or is called off.",
        area=Area.TRADES,
        roles=(Role.TRADING,),
        pages=_at("trades", "trades-opened", "trades-called-off"),
    ),
    Topic(
        code="auctions",
        title="Auctions in your zones",
        hint="An auction opens for bids. There may be one every day.",
        area=Area.TRADES,
        roles=(Role.TRADING,),
        pages=_at("auctions", "auctions-opened"),
        is_default=False,
    ),
    Topic(
        code="results",
        title="Results",
        hint="Your bids in a trade or an auction are decided, or the operator decides a week of an award.",
        area=Area.TRADES,
        roles=(Role.TRADING,),
        pages={"trade-results": "trades", "auction-result": "auctions", "weekly-results": "awards"},
    ),
    Topic(
        code="payment-warnings",
        title="Payment at risk",
        hint="Something could stop a new award being paid, such as a missing nomination.",
        area=Area.TRADES,
        roles=tuple(Role),
        pages=_at("home", "payment-at-risk"),
    ),
    Topic(
        code="signals",
        title="Trouble with signals",
        hint="Your webhook is disabled. This choice does not affect the signals themselves.",
        area=Area.DISPATCH,
        roles=(Role.OPERATIONS,),
        pages=_at("channel", "webhook-disabled"),
    ),
    Topic(
        code="follow-ups",
        title="Follow-ups",
        hint="You must explain an event that was not delivered.",
        area=Area.SETTLEMENT,
        roles=(Role.FINANCE, Role.OPERATIONS),
        pages=_at("follow-ups", "form-due"),
        to_remittance=True,
    ),
    Topic(
        code="curtailment",
        title="Curtailment",
        hint="A connection ends, or a reinforcement is proposed.",
        area=Area.CURTAILMENT,
        roles=(Role.TRADING,),
        pages=_at("connections", "connection-ended", "reinforcement-proposed"),
        to_remittance=True,
    ),
    STATEMENTS,
    Topic(
        code="queries",
        title="Queries",
        hint="A query on a statement is raised, answered or closed.",
        area=Area.SETTLEMENT,
        roles=(Role.FINANCE,),
        pages=_at("queries", "query-raised", "query-answered", "query-resolved", "query-withdrawn"),
        to_remittance=True,
    ),
    Topic(
        code="invoices",
        title="Invoices and payments",
        hint="An invoice is issued or paid, or your self-billing agreement is running out.",
        area=Area.SETTLEMENT,
        roles=(Role.FINANCE,),
        pages={
            **_at("invoices", *(f"{each}-{how}" for each in _DOCUMENTS for how in ("issued", "recorded"))),
            **_at("invoices", "payment-recorded"),
            **_at("remittances", "remittance-advice", "payment-cancelled", "payment-returned"),
            **_at("agreements", "self-billing-ending", "self-billing-ended"),
        },
        to_remittance=True,
    ),
    Topic(
        code="portal",
        title="Lost work",
        hint="The portal was restored from a backup.",
        area=None,
        roles=tuple(Role),
        pages=_at("home", "portal-restored"),
        is_optional=False,
        to_remittance=True,
    ),
)

BY_KIND = {kind: topic for topic in TOPICS for kind in topic.pages}


def topic_of(kind: str) -> Topic:
    return BY_KIND.get(kind, STATEMENTS)


def for_roles(roles: Collection[str]) -> list[Topic]:
    return [topic for topic in TOPICS if {Role.OWNER, *topic.roles}.intersection(roles)]


def for_scopes(scopes: Iterable[str] | None) -> list[Topic]:
    held = granted(scopes)
    return [topic for topic in TOPICS if topic.area is None or topic.area.scope(writes=False) in held]
