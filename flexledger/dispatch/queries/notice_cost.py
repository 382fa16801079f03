"""What a notice of unavailability would cost, in time. It holds no price, so anyone who may give one can see it."""

from typing import NamedTuple

from flexledger.core.calendar import Span, intersect, subtract
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import groups, instructions, outages
from flexledger.rules.dispatch.outages import NOTICE, Outage
from flexledger.rules.payments.case import Notice
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import Award
from flexledger.trades.queries.awards import windows_by_award


class NoticeCost(NamedTuple):
    counts_as: Span
    """Under most schemes, every clock-aligned period that it touches."""
    window_minutes: int
    """Of the award's firm windows, leaving out any time for which the group is unavailable already."""
    is_paid_to_wait: bool
    """Whether any of those windows has an availability fee."""
    instructed: list[Instruction]
    """Issued already, and so still assessed unless the scheme lets staff excuse them."""


def cost_of_notice(*, award: Award, notice: Notice) -> NoticeCost:
    [blocked] = groups.blocking(award, [Outage(notice, NOTICE)])
    during, group = Stretch(blocked.start, blocked.end), award.dispatch_group
    already = groups.blocking(award, outages.outages_by_group([award], during)[group.id])
    new = subtract([(during.start, during.end)], ((n.start, n.end) for n in already if not n.remaining_w))
    windows = windows_by_award([award.id], month=during)[award.id]
    return NoticeCost(
        counts_as=Span(during.start, during.end),
        window_minutes=sum(end - start for start, end in intersect(new, ((w.start, w.end) for w in windows))),
        is_paid_to_wait=any(window.price_e4 for window in windows),
        instructed=list(instructions.standing(during).filter(group=group).order_by("starts_at")),
    )
