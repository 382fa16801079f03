from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.core.money import pounds
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.billing import AdjustmentMade
from flexledger.settlement.models import Adjustment
from flexledger.settlement.operations.notifications import notify


def make_adjustment(
    *,
    provider_id: int,
    amount_pence: int,
    month: Month | None,
    award_id: int | None,
    result_id: int | None = None,
    reason: str,
    by: Actor,
    now: datetime,
) -> None:
    """Only an approved revision or amendment leads here. Hold the market's lock."""
    event = AdjustmentMade(
        provider_id=provider_id,
        adjustment_id=Adjustment.objects.next_id(),
        month=str(month) if month else None,
        award_id=award_id,
        amount_pence=amount_pence,
        reason=reason,
        result_id=result_id,
    )
    log.append([event], by=by, at=now)
    period = f" for {month.name}" if month else ""
    text = f"An adjustment of {pounds(amount_pence)}{period} will be on your next invoice: {reason}"
    notify(provider_id=provider_id, kind="adjustment-made", month=month, text=text, by=by, now=now)
