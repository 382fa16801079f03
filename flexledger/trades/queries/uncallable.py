"""Availability that is paid for, although its award's run limits allow no run in it."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from django.db.models import Exists, F, IntegerField, OuterRef, Q, Subquery
from django.db.models.fields.json import KeyTextTransform
from django.db.models.functions import Cast, Coalesce, NullIf, TruncDate
from django.db.models.lookups import GreaterThan

from flexledger.core.calendar import LONDON, Interval, Span, from_minute, london_date, to_minute
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.rules.cycles import Week
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import too_short_for
from flexledger.trades.events import RunLimitsResolved
from flexledger.trades.models import AvailabilityWindow, Award, AwardWeek

_ON_DEMAND = [code for code, product in PRODUCTS.items() if not product.is_scheduled]
"""A schedule that breaks its limits is not instructed, and earns no fee."""


def by_start_time(windows: Iterable[Interval]) -> dict[str, list[Span]]:
    """The windows that start at one time of day stand for a delivery period."""
    times = defaultdict(list)
    for window in windows:
        times[f"{from_minute(window.start).astimezone(LONDON):%H:%M}"].append(Span(window.start, window.end))
    return times


def _may_allow_no_run(limits: str, length: F) -> Q:
    """It keeps the search small: a window that is too short by itself may yet adjoin another."""
    least, *most = (  # SQLite casts JSON's null to 0.
        NullIf(Cast(KeyTextTransform(f"{name}_minutes", limits), IntegerField()), 0)
        for name in ("min_run", "max_run", "max_weekly")
    )
    return Q(*(GreaterThan(least, each) for each in (length, *most)), _connector=Q.OR)


_FIRM = AvailabilityWindow.objects.filter(is_firm=True, award__product__in=_ON_DEMAND)
_DECLARED = AwardWeek.objects.filter(_may_allow_no_run("limits", OuterRef("length")), award=OuterRef("award"))
_SUSPECT = _FIRM.alias(length=Minute("ends_at") - Minute("starts_at")).filter(
    _may_allow_no_run("award__limits", F("length")) | Q(Exists(_DECLARED), award__is_weekly=True)
)


def uncallable(award: Award | None = None, *, provider_ids: Collection[int] = ()) -> dict[Award, list[Span]]:
    """The times that staff have yet to resolve, in order. A close asks for each provider, under the market's lock."""
    whose = Q(award=award) if award else Q(provider_id__in=provider_ids) if provider_ids else Q()
    if not (suspects := set(_SUSPECT.filter(whose).values_list("award", flat=True))):
        return {}
    weeks = AwardWeek.objects.filter(award=OuterRef("award"), award__is_weekly=True, monday__lte=OuterRef("day"))
    rows = _FIRM.filter(award_id__among=suspects).annotate(day=TruncDate("starts_at", tzinfo=LONDON))
    in_force = Coalesce(Subquery(weeks.order_by("-monday").values("limits")[:1]), "award__limits")
    alike, free = defaultdict(list), set()
    for key, is_weekly, at, end, price_e4, limits in rows.values_list(
        "award", "award__is_weekly", "starts_at", Minute("ends_at"), "price_e4", in_force
    ):
        if minutes := limits.get("min_run_minutes"):
            is_barred = any((limits.get(f"max_{name}_minutes") or minutes) < minutes for name in ("run", "weekly"))
            week, span = is_weekly and Week.containing(london_date(at)), Span(to_minute(at), end)
            alike[key, week, minutes, is_barred].append(span)
            free |= set() if price_e4 else {(key, span)}
    found = defaultdict[int, list[Span]](list)
    for (key, _, minutes, is_barred), spans in alike.items():
        times = by_start_time(spans)
        for name in times if is_barred else too_short_for(minutes, times):
            found[key] += (span for span in times[name] if (key, span) not in free)
    waiting = {}
    for each in Award.objects.order_by("id").among("id", found):
        decided = [e for e in log.every(RunLimitsResolved, provider_id=each.provider_id) if e.award_id == each.id]
        if spans := [s for s in found[each.id] if all(e.until and from_minute(s.end) > e.until for e in decided)]:
            waiting[each] = sorted(spans)
    return waiting
