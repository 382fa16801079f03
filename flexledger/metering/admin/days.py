from django.contrib import admin

from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute, london_text
from flexledger.core.numbers import format_scaled
from flexledger.core.series import GAP
from flexledger.eventlog.models import Record, record_id
from flexledger.interfaces.admin import Section, ViewOnlyAdmin, link
from flexledger.metering import days, queries
from flexledger.metering.models import AssetDay, Day, UnitDay


def _kw(watts: int) -> str:
    return format_scaled(watts, places=3, trim=False)


class DayAdmin(ViewOnlyAdmin):
    list_filter = ["provider"]
    ordering = ["-id"]
    sortable_by = ()

    @admin.display(description="Day (UTC)")
    def day(self, day: Day) -> str:
        return f"{day.starts_at.day} {day.starts_at:%b %Y}"

    @admin.display(description="Readings")
    def readings(self, day: Day) -> str:
        watts, sums = day.watts(), day.sums().sum()
        return f"{(watts != GAP).sum():,} of {len(watts):,}" + (f" ({sums:,} summed)" if sums else "")

    def sections(self, record: Day) -> list[Section]:
        rows, during = [], Span(record.start, record.start + MINUTES_PER_DAY)
        history = queries.feed_history(type(record), record.provider_id, days.feed_of(record.id), during)
        for start, versions in history.items():
            latest, earlier = versions[-1], ", ".join(_kw(version.watts) for version in versions[:-1])
            event = link(Record(id=record_id(record.provider_id, latest.position)), london_text(latest.received_at))
            source = "Summed" if latest.is_sum else "Sent"
            rows.append([london_text(from_minute(start)), event, source, _kw(latest.watts), earlier])
        return [Section("Readings", ["From", "Received", "Source", "kW (export +)", "Corrects"], rows, left=3)]


@admin.register(UnitDay)
class UnitDayAdmin(DayAdmin):
    list_display = fields = ["unit", "day", "provider", "minutes", "readings"]
    list_select_related = ["unit", "provider"]
    search_fields = ["=unit__ref"]
    search_help_text = "A unit's ref"


@admin.register(AssetDay)
class AssetDayAdmin(DayAdmin):
    list_display = fields = ["asset", "meter", "day", "provider", "minutes", "readings"]
    list_select_related = ["asset", "provider"]
    search_fields = ["=asset__ref"]
    search_help_text = "An asset's ref"

    @admin.display(description="Meter")
    def meter(self, day: AssetDay) -> str:
        return "Whole asset" if day.channel == days.WHOLE_ASSET else f"Meter point {day.channel}"
