from django.contrib import admin

from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute, london_text
from flexledger.core.numbers import format_scaled
from flexledger.core.series import GAP
from flexledger.eventlog.models import Record, record_id
from flexledger.interfaces.admin import Section, ViewOnlyAdmin, link
from flexledger.metering import queries
from flexledger.metering.models import UnitDay


def _kw(watts: int) -> str:
    return format_scaled(watts, places=3, trim=False)


@admin.register(UnitDay)
class UnitDayAdmin(ViewOnlyAdmin):
    list_display = fields = ["unit", "day", "provider", "minutes", "readings"]
    list_select_related = ["unit", "provider"]
    list_filter = ["provider"]
    search_fields = ["=unit__ref"]
    search_help_text = "A unit's ref"
    ordering = ["-id"]
    sortable_by = ()

    @admin.display(description="Day (UTC)")
    def day(self, day: UnitDay) -> str:
        return f"{day.starts_at.day} {day.starts_at:%b %Y}"

    @admin.display(description="Readings")
    def readings(self, day: UnitDay) -> str:
        watts = day.watts()
        return f"{(watts != GAP).sum():,} of {len(watts):,}"

    def sections(self, record: UnitDay) -> list[Section]:
        rows = []
        for start, versions in queries.history(record.unit, Span(record.start, record.start + MINUTES_PER_DAY)).items():
            latest, earlier = versions[-1], ", ".join(_kw(version.watts) for version in versions[:-1])
            event = link(Record(id=record_id(record.provider_id, latest.position)), london_text(latest.received_at))
            rows.append([london_text(from_minute(start)), event, _kw(latest.watts), earlier])
        return [Section("Readings", ["From", "Received", "kW (export +)", "Corrects"], rows, left=2)]
