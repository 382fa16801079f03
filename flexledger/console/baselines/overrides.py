"""The overrides that stand over a baseline, for that baseline's page."""

from flexledger.baselines.models import Override
from flexledger.console.base.columns import children
from flexledger.console.base.parts import link, list_link
from flexledger.console.base.remedies import Alerts, alerts_in, buttons_of
from flexledger.core.calendar import Span, from_minute, london_text


def overrides_during(unit_id: int, span: Span) -> Alerts | None:
    touching = {"starts_at__lt": from_minute(span.end), "ends_at__gt": from_minute(span.start)}
    return alerts_in(
        children(
            "Overrides in force",
            ["From", "To", "Reason"],
            Override.objects.filter(unit_id=unit_id, withdrawn_by=None, **touching).order_by("-id"),
            lambda row: [
                *(link(row, london_text(row.starts_at)), london_text(row.ends_at)),
                *(row.reason, buttons_of(row, "withdraw")),
            ],
            rest=list_link(Override, "See them all", unit__id__exact=unit_id),
            note="In these periods it is the override that counts. Where two overlap, the one listed first does.",
        )
    )
