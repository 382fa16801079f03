"""The way from an invoice, a statement or an award's month to the lines that lost most."""

from collections.abc import Iterable, Sequence

from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from flexledger.console.base.headlines import Headlines
from flexledger.console.base.parts import Section, Tile, link, link_to
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.rules.payments.result import AVAILABILITY
from flexledger.settlement.explanations import cause, line_name
from flexledger.settlement.models import AwardResult
from flexledger.settlement.queries.losses import LineLoss, line_losses, worst_first

WORST = "worst"
"""The anchor of the row of a line's working that lost most."""

_MOST_SHOWN = 10


def working_url(each: LineLoss) -> str:
    return reverse("admin:settlement_working", args=[each.result.id, each.number])


def lost(text: str) -> str:
    return format_html('<span class="fl-lost">{}</span>', text)


def lost_or_blank(pence: int) -> str:
    return lost(pounds(pence)) if pence else ""


def lost_tile(lines: Sequence[LineLoss]) -> Tile:
    losing = [each.lost_pence for each in lines if each.lost_pence]
    note = f"Before VAT, in {count(len(losing), 'line')}" if losing else "Every settled line earned in full"
    return Tile("Lost against full delivery", pounds(sum(losing)), note, tone="bad" if losing else "plain")


def worst_lines(lines: Sequence[LineLoss], title: str = "Where money was lost") -> list[Section]:
    """No section at all if nothing was."""
    losing = worst_first(lines)
    rows = [
        [
            link(each.result, each.result.award.ref),
            link_to(working_url(each), line_name(each.line)),
            cause(each.line),
            *(pounds(each.in_full_pence), pounds(each.paid_pence), lost_or_blank(each.lost_pence)),
            link_to(
                f"{working_url(each)}#{WORST}", "Worst window" if each.line.kind == AVAILABILITY else "Worst minute"
            ),
        ]
        for each in losing[:_MOST_SHOWN]
    ]
    which = f"The {_MOST_SHOWN} lines that lost most, of {len(losing):,}." if losing[_MOST_SHOWN:] else "Most first."
    note = f"{which} “In full” is what it would have earned, had it been available and delivered as instructed."
    return (
        [Section(title, ["Award", "Line", "Why", "In full", "Earned", "Lost", "Go to"], rows, 3, note)] if rows else []
    )


def headlines(request: HttpRequest, tiles: Sequence[Tile], results: Iterable[AwardResult]) -> Headlines:
    """These tiles and, for someone who may see the working, what the results lost."""
    lines = line_losses(results) if request.user.has_perm("settlement.view_awardresult") else []
    return Headlines([*tiles, lost_tile(lines)], worst_lines(lines)) if lines else Headlines(tiles)
