from django.contrib import admin

from flexledger.baselines.models import Baseline
from flexledger.console.base.parts import Section, column
from flexledger.console.baselines.overrides import overrides_during
from flexledger.console.trades.awards import PeriodAdmin
from flexledger.core.calendar import Span
from flexledger.core.power import format_mw
from flexledger.core.text import words
from flexledger.web.times import minute_text

_VALUES_SHOWN = 1_500


@admin.register(Baseline)
class BaselineAdmin(PeriodAdmin):
    list_display = ["unit", "provider", "starts", "ends", "shown_source"]
    search_fields = ["unit__ref"]
    search_help_text = "A unit's ref"
    fields = [*list_display, "minutes", "logged"]

    shown_source = column("source", "Source", words)

    def sections(self, record: Baseline) -> list[Section]:
        run = record.as_run()
        rows = [
            [minute_text(run.start + index * run.minutes), format_mw(watts)]
            for index, watts in enumerate(run.watts[:_VALUES_SHOWN].tolist())
        ]
        note = f"The first {len(rows):,} of {len(run.watts):,}." if len(rows) < len(run.watts) else ""
        overrides = overrides_during(record.unit_id, Span(record.start, record.end))
        return [*filter(None, [overrides]), Section("Values", ["From", "MW (export +)"], rows, note=note)]
