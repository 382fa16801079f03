from collections.abc import Collection
from datetime import datetime

from django.db.models import Q, QuerySet

from flexledger.core.errors import Problem, Unknown
from flexledger.core.working_days import within_working_days
from flexledger.registry.queries.holidays import bank_holidays
from flexledger.trades.models import Opportunity, Proposal, Response, Stage
from flexledger.trades.models.opportunities import BEFORE_CLOSE, DECIDED


def published(
    *,
    now: datetime,
    zone: str | None = None,
    product: str | None = None,
    round_ref: str | None = None,
    is_open: bool = False,
) -> QuerySet[Opportunity]:
    """What any provider may see. One that was cancelled before it was signposted is never shown."""
    rows = Opportunity.objects.filter(signposted_at__lte=now, is_withheld=False).select_related("round")
    if round_ref:
        rows = rows.filter(round__ref=round_ref)
    if is_open:
        rows = rows.filter(opens_at__lte=now, closes_at__gt=now, stage__in=BEFORE_CLOSE)
    return rows.filter(Q(zone__ref=zone) if zone else Q(), Q(product=product) if product else Q())


def responses_of(*, provider_id: int) -> QuerySet[Response]:
    return Response.objects.owned_by(provider_id).select_related("opportunity", "award").prefetch_related("units")


def unsealed_responses(*, now: datetime) -> QuerySet[Response]:
    """What staff may see: responses that stood when their trade closed."""
    standing = Response.objects.exclude(state=Response.State.WITHDRAWN).filter(opportunity__sealed_until__lte=now)
    return standing.select_related("provider", "opportunity__zone", "award")


def standing_proposal(opportunity: Opportunity) -> Proposal | None:
    return opportunity.proposals.order_by("id").last()


def awaiting_confirmation() -> QuerySet[Opportunity]:
    return Opportunity.objects.filter(stage=Stage.CLOSED).order_by("accepts_at", "id")


def about_to_lapse(now: datetime) -> QuerySet[Opportunity]:
    """Those that lapse by the end of the next working day, so that staff have at least one whole day's warning."""
    last_at = within_working_days(now, 1, bank_holidays())
    return awaiting_confirmation().filter(starts_at__gt=now, starts_at__lte=last_at).order_by("starts_at", "ref")


def unsealed_proposal(opportunity: Opportunity, *, now: datetime) -> Proposal | None:
    return standing_proposal(opportunity) if now >= opportunity.sealed_until else None


def awarded(refs: Collection[str] = ()) -> QuerySet[Opportunity]:
    """Those with these refs, or all, in the order in which they closed. One with no responses is among them."""
    rows = Opportunity.objects.filter(Q(ref__in=refs) if refs else Q(), stage__in=DECIDED)
    if refs and (absent := set(refs) - set(rows.values_list("ref", flat=True))):
        raise Unknown(Problem(ref, "is not an awarded trade") for ref in sorted(absent))
    return rows.order_by("closes_at", "ref")
