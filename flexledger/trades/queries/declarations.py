"""What a provider can still say about the coming week."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from django.db.models import Exists, OuterRef, Q, QuerySet, Subquery

from flexledger.core.calendar import london_date
from flexledger.rules.cycles import Week
from flexledger.rules.products import PRODUCTS
from flexledger.rules.trade_terms import TERMS
from flexledger.trades.models import Award, AwardWeek, Declaration
from flexledger.trades.queries.weeks import touching

_JUC_PRODUCTS = [code for code, product in PRODUCTS.items() if product.in_juc]
_ENTERS_JUC = Q(
    is_weekly=False,
    opportunity__product__in=_JUC_PRODUCTS,
    opportunity__stored_terms__term__in=[code for code, term in TERMS.items() if not term.juc],
)


def first_open_week(now: datetime) -> Week:
    """The first whose cut-off is still to come."""
    week = Week.containing(london_date(now)).plus(1)
    return week if now < week.cut_off_at else week.plus(1)


def enters_juc(award: Award) -> bool:
    """Only a firm, long-term Dynamic award does."""
    return Award.objects.filter(_ENTERS_JUC, id=award.id).exists()


def open_for(week: Week, *, provider_id: int) -> QuerySet[Award]:
    """The awards that can be declared or repriced for the week, annotated for `DueDeclaration.of`."""
    firm, declarable = (Exists(touching(week, firm=each).filter(award=OuterRef("id"))) for each in (True, False))
    declared = Declaration.objects.filter(award=OuterRef("id"))
    weeks = AwardWeek.objects.filter(award=OuterRef("id"), monday=week.monday)
    rows = Award.objects.owned_by(provider_id).filter(starts_at__lt=week.ends_at, ends_at__gt=week.starts_at)
    return (
        rows.filter((Q(is_weekly=True) & declarable) | (_ENTERS_JUC & firm))
        .annotate(
            has_own=Exists(declared.filter(monday=week.monday)),
            has_standing=Exists(declared.filter(monday=None)),
            reduced_price_e4=Subquery(weeks.values("reduced_price_e4")[:1]),
        )
        .select_related("zone")
        .order_by("id")
    )


@dataclass(frozen=True)
class DueDeclaration:
    """An award whose week can be changed until `week.cut_off_at`. If nothing is done, `basis` stands."""

    award: Award
    week: Week
    basis: Literal["own", "standing", "whole", "reduced-price", "capped-price"]
    """The week's own declaration, the standing one, or all that was awarded. For a firm award, its price in the JUC."""
    price_e4: int | None

    @classmethod
    def of(cls, award: Award, week: Week) -> "DueDeclaration":
        found = vars(award)
        if (reduced_e4 := found["reduced_price_e4"]) is not None:
            return cls(award, week, "reduced-price", reduced_e4)
        if not award.is_weekly:
            return cls(award, week, "capped-price", award.utilisation_price_e4)
        if found["has_own"]:
            return cls(award, week, "own", award.utilisation_price_e4)
        return cls(award, week, "standing" if found["has_standing"] else "whole", award.utilisation_price_e4)


def declarations_due(*, provider_id: int, most: int = 20, now: datetime) -> list[DueDeclaration]:
    """Weekly awards with no declaration for the next cut-off, which will therefore offer all that was awarded."""
    week = first_open_week(now)
    undeclared = {"is_weekly": True, "has_own": False, "has_standing": False}
    return [DueDeclaration.of(row, week) for row in open_for(week, provider_id=provider_id).filter(**undeclared)[:most]]
