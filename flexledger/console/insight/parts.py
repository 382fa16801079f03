"""Reliability, for the pages on which staff choose between providers."""

from collections.abc import Iterable

from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.parts import Section, link_to
from flexledger.console.insight.pages import url_of
from flexledger.insight import showing
from flexledger.insight.queries import figures
from flexledger.insight.queries.freshness import summarised_at
from flexledger.insight.queries.names import unit_name
from flexledger.insight.tables import RELIABILITY, Value
from flexledger.registry.models import Unit
from flexledger.trades.models import GroupMember, ResponseUnit

_MOST_UNITS = 50


def reliability_sections(
    request: HttpRequest, *, award_ids: Iterable[int | None], response_ids: Iterable[int | None] = ()
) -> list[Section]:
    """The provider of each award or response, and under it their units."""
    awarded = GroupMember.objects.filter(group__award_id__among=set(filter(None, award_ids)))
    offered = ResponseUnit.objects.filter(response_id__among=set(filter(None, response_ids)))
    wanted = {*awarded.values_list("unit_id", flat=True), *offered.values_list("unit_id", flat=True)}
    now = timezone.now()
    if not wanted or not request.user.has_perm(RELIABILITY.permission):
        return []
    units = list(Unit.objects.filter(id__among=wanted).select_related("provider").order_by("provider__name", "ref"))
    shown = units[:_MOST_UNITS]
    days, of_units = figures.recent_reliability("unit", [unit.id for unit in shown], now=now)
    _, of_providers = figures.recent_reliability("provider", {unit.provider_id for unit in units}, now=now)

    def row(owner: object, text: str, values: dict[str, Value] | None, **only: str) -> list[object]:
        url = url_of(RELIABILITY, by="month", first_day=days.first, last_day=days.last, **only)
        cells = [each.text(values[each.name]) if values else "" for each in RELIABILITY.columns]
        return [owner, link_to(url, text), cells[0] or "None", *cells[1:]]

    rows = []
    for provider in dict.fromkeys(unit.provider for unit in units):
        rows.append(row(provider, "All its units", of_providers.get(provider.id), provider=provider.ref))
        rows += (row("", unit_name(u), of_units.get(u.id), unit=u.ref) for u in shown if u.provider_id == provider.id)
    more = f" Only the first {_MOST_UNITS} units are shown." if units[_MOST_UNITS:] else ""
    note = f"From {days}. It plays no part in the proposal. {showing.freshness(summarised_at())}{more}"
    return [Section("Reliability", ["Provider", "Unit", *(c.heading for c in RELIABILITY.columns)], rows, 2, note)]
