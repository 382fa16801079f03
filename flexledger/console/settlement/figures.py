"""What the pages of statements and of award results share."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from django.contrib import admin
from django.db.models import F, Q, QuerySet
from django.http import HttpRequest

from flexledger.console.audit.parts import logged_at
from flexledger.console.base.columns import month_column
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.parts import Section, Tile, column, link
from flexledger.console.settlement import losses
from flexledger.core.calendar import Month, parse_instant
from flexledger.core.money import pounds
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.models import AwardResult, MonthFigures
from flexledger.web.times import minute_text


class VersionFilter(admin.SimpleListFilter):
    title = "version"
    parameter_name = "versions"
    latest = Q(superseded_by=None)

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("latest", "Latest"), ("all", "All")]

    def value(self) -> str:
        return "all" if super().value() == "all" else "latest"

    def choices(self, changelist: Any) -> Iterator[Any]:
        return iter(list(super().choices(changelist))[1:])

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        return queryset if self.value() == "all" else queryset.filter(self.latest)


class FiguresAdmin(HeadlinedAdmin):
    availability = column("availability_pence", "Availability", pounds)
    utilisation = column("utilisation_pence", "Utilisation", pounds)
    logged = logged_at("id")
    period = month_column()
    total = column("total_pence", "Total before VAT", pounds, order_by=F("availability_pence") + F("utilisation_pence"))

    def _headlines(self, request: HttpRequest, figures: MonthFigures, results: Iterable[AwardResult]) -> Headlines:
        tiles = [
            Tile("Total before VAT", pounds(figures.total_pence), Month.parse(figures.month).name),
            Tile("Availability", pounds(figures.availability_pence)),
            Tile("Utilisation", pounds(figures.utilisation_pence)),
        ]
        return losses.headlines(request, tiles, results)

    @admin.display(description="Calculated from")
    def calculated_from(self, figures: MonthFigures) -> str:
        return f"Market position {figures.market_position:,}; readings position {figures.readings_position:,}"

    @admin.display(description="Replaced by")
    def replaced_by(self, figures: MonthFigures) -> str | None:
        return None if figures.superseded_by is None else link(self.model(id=figures.superseded_by), "A later version")


def line_changes_table(title: str, changes: Sequence[LineChange], unit: str = "£") -> Section:
    rows = [
        [
            each.kind.removesuffix("_mwh").capitalize(),
            *(minute_text(parse_instant(at)) for at in (each.start, each.end)),
            each.before or "None",
            each.after or "None",
        ]
        for each in changes
    ]
    return Section(title, ["Line", "From", "To", f"Before, {unit}", f"After, {unit}"], rows, left=3)
