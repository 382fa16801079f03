from datetime import date
from typing import Any

from django.contrib import admin
from django.db.models import F, Q, QuerySet
from django.http import HttpRequest

from flexledger.console.base.lists import DaysFilter
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, computed, link
from flexledger.core.calendar import MINUTES_PER_DAY, Span, date_text, london_text
from flexledger.core.numbers import format_scaled
from flexledger.core.series import GAP
from flexledger.eventlog.loose_text import called
from flexledger.eventlog.models import Record, record_id
from flexledger.eventlog.readmodels import CHILD_BITS, child_id
from flexledger.metering import days, queries
from flexledger.metering.models import AssetDay, Day, UnitDay
from flexledger.registry.models import Asset, Unit
from flexledger.web.times import minute_text

_MOST_NAMESAKES = 200
"""Each provider may use a ref once."""


def _kw(watts: int) -> str:
    return "" if watts == GAP else format_scaled(watts, places=3, trim=False)


class UtcDaysFilter(DaysFilter):
    title = "UTC day"

    def queryset(self, request: HttpRequest, queryset: QuerySet[Day]) -> QuerySet[Day]:
        bounds = {"number__gte": self.first, "number__lte": self.last}
        asked = {lookup: (day - date(1970, 1, 1)).days for lookup, day in bounds.items() if day}
        return queryset.alias(number=F("id").bitand((1 << CHILD_BITS) - 1)).filter(**asked)


class DayAdmin(ViewOnlyAdmin):
    list_filter = [UtcDaysFilter, "provider"]
    sortable_by = ()
    day = computed("Day (UTC)", lambda day: date_text(day.starts_at.date()))

    def feeds_named(self, ref: str) -> list[range]:
        raise NotImplementedError

    def get_search_results(self, request: HttpRequest, queryset: QuerySet[Day], search_term: str) -> Any:
        """By ranges of ids, since these tables have no other index."""
        if not (ref := search_term.strip()):
            return queryset, False
        found = [Q(id__gte=child_id(each.start, 0), id__lt=child_id(each.stop, 0)) for each in self.feeds_named(ref)]
        return (queryset.filter(Q(*found, _connector=Q.OR)) if found else queryset.none()), False

    @admin.display(description="Readings")
    def readings(self, day: Day) -> str:
        watts, sums = day.watts(), day.sums().sum()
        return f"{(watts != GAP).sum():,} of {len(watts):,}" + (f" ({sums:,} summed)" if sums else "")

    def sections(self, record: Day) -> list[Section]:
        rows, during = [], Span(record.start, record.start + MINUTES_PER_DAY)
        history = queries.feed_history(type(record), record.provider_id, days.feed_of(record.id), during)
        for start, versions in history.items():
            latest, earlier = versions[-1], ", ".join(_kw(old.watts) for old in versions[:-1] if old.watts != GAP)
            event = link(Record(id=record_id(record.provider_id, latest.position)), london_text(latest.received_at))
            source = "Taken out" if latest.watts == GAP else "Summed" if latest.is_sum else "Sent"
            rows.append([minute_text(start), event, source, _kw(latest.watts), earlier])
        return [Section("Readings", ["From", "Received", "Source", "kW (export +)", "Corrects"], rows, left=3)]


@admin.register(UnitDay)
class UnitDayAdmin(DayAdmin):
    list_display = fields = ["unit", "day", "provider", "minutes", "readings"]
    search_fields = ["=unit__ref"]
    search_help_text = "A unit's whole ref or name"

    def feeds_named(self, ref: str) -> list[range]:
        return [range(key, key + 1) for key in Unit.objects.filter(called(ref)).values_list("id", flat=True)]


@admin.register(AssetDay)
class AssetDayAdmin(DayAdmin):
    list_display = fields = ["asset", "meter", "day", "provider", "minutes", "readings"]
    search_fields = ["=asset__ref"]
    search_help_text = "An asset's whole ref"
    meter = computed(
        "Meter", lambda day: "Whole asset" if day.channel == days.WHOLE_ASSET else f"Meter point {day.channel}"
    )

    def feeds_named(self, ref: str) -> list[range]:
        ids = Asset.objects.filter(ref__iexact=ref).values_list("id", flat=True)[:_MOST_NAMESAKES]
        return [range(days.asset_feed(key, 0, 30), days.asset_feed(key + 1, 0, 30)) for key in ids]
