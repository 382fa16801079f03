"""Curtailment's tables on the home page. Each is left out when it has nothing to show."""

from django.utils import timezone

from flexledger.console.base.parts import Section, link, list_link
from flexledger.core.money import price_text
from flexledger.curtailment.models import Order, Period
from flexledger.curtailment.queries import alerts

_MOST_SHOWN = 20


def constraint_alerts() -> Section | None:
    found = alerts.recent(now=timezone.now(), most=_MOST_SHOWN + 1)
    rows = [[link(each.latest), each.text, f"{each.periods:,}"] for each in found[:_MOST_SHOWN]]
    note = list_link(Period, "There are more: see the periods") if len(found) > _MOST_SHOWN else ""
    header = ["Latest period", "Problem", "Periods in the last week"]
    return Section(alerts.TITLE, header, rows, left=2, note=note) if rows else None


def unusual_prices() -> Section | None:
    recent = Order.objects.filter(is_unusual=True, placed_at__gt=timezone.now() - alerts.SHOWN_FOR).select_related(
        "connection__award"
    )
    rows = [
        [
            link(o),
            *(
                "" if price is None else price_text(price)
                for price in (o.offer_price_e4, o.usual_offer_e4, o.bid_price_e4, o.usual_bid_e4)
            ),
        ]
        for o in recent.order_by("-id")[:_MOST_SHOWN]
    ]
    header = ["Order", "Offer, £/MWh", "Usually", "Bid, £/MWh", "Usually"]
    return Section("Curtailment prices far from their own history", header, rows) if rows else None
