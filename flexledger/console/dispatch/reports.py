from django.contrib import admin
from django.db.models import Q
from django.http import HttpResponse

from flexledger.console.audit.parts import logged_at
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, link
from flexledger.console.dispatch import control_room
from flexledger.console.dispatch.instructions import InstructionAdmin
from flexledger.console.settlement import earnings
from flexledger.console.settlement.figures import VersionFilter
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.dispatch.models import Instruction
from flexledger.output.charts import svg
from flexledger.reports import chart, wording
from flexledger.reports.models import EventReport
from flexledger.reports.queries import Report, report_on
from flexledger.rules import schemes
from flexledger.rules.formats.display import percentage
from flexledger.web import downloads

VIEW = "reports.view_eventreport"
_VERSIONS_SHOWN = 50


class ReportVersionFilter(VersionFilter):
    latest = Q(is_latest=True)


def _earned(row: EventReport) -> str:
    if row.earned_pence is None:
        return wording.NOT_KNOWN
    return pounds(row.earned_pence) + ("" if schemes.named(row.award.scheme).pays_each_event else " (month so far)")


def _power_chart(report: Report) -> str:
    description = "Baseline, target and metered power through the event. The tables below give its figures."
    shapes = chart.chart_of(report.trace)
    return svg(shapes, description, width=chart.WIDTH, height=chart.HEIGHT, font_size=chart.FONT_SIZE)


@admin.register(EventReport)
class EventReportAdmin(ViewOnlyAdmin):
    list_display = ["award", "provider", "starts", "state", "delivered", "missing_minutes", "earned", "in_full"]
    list_filter = [ReportVersionFilter, "month", "provider", "state", "finding", by_days("starts_at", "start")]
    search_fields = ["award__ref", "provider__name"]
    ordering = ["-starts_at", "-id"]
    fields = [("instruction", "provider"), ("earned", "logged")]

    delivered = column("delivery", "Delivery", percentage)
    in_full = column("in_full_pence", "In full", pounds)
    logged = logged_at("id")
    earned = computed("Earned", _earned, order_by="earned_pence")

    def sections(self, record: EventReport) -> list[Section]:
        report, own = Report(record), EventReport.objects.filter(instruction=record.instruction)
        versions = [
            [link(row, f"Version {row.version}"), london_text(row.made_at), f"{row.missing_minutes:,}", _earned(row)]
            for row in own.select_related("award").order_by("-version")[:_VERSIONS_SHOWN]
        ]
        about = f"{wording.standing(report)} {wording.positions(report)}."
        return [
            Section("Power", figure=_power_chart(report)),
            Section("Earnings", rows=wording.earnings(report)),
            Section("Performance", rows=wording.delivery(report)),
            Section("Why", note="\n\n".join(wording.explanation(report))),
            Section("Event", rows=[*wording.event(report), *wording.parties(report)], left=2),
            Section("Versions", ["Version", "Made", "Minutes with no reading", "Earned"], versions, left=2, note=about),
        ]

    @operation("Download as PDF", permission=VIEW, form=None)
    def download_pdf(self, call: Call) -> HttpResponse:
        return downloads.report_pdf(Report(call.record))

    @operation("Month to date", permission=VIEW, form=None, on_list=True, is_large=earnings.is_large)
    def month_to_date(self, call: Call) -> HttpResponse:
        return earnings.page(self, call)


def _latest(row: Instruction) -> EventReport | None:
    return EventReport.objects.filter(instruction=row, is_latest=True).first()


admin.site.unregister(Instruction)


@admin.register(Instruction)
class InstructionReportAdmin(InstructionAdmin):
    def sections(self, record: Instruction) -> list[Section]:
        row = _latest(record)
        report = [Section("Performance report", note=link(row, f"Version {row.version}"))] if row else []
        return [*super().sections(record), *report]

    @operation("Control room", permission="dispatch.view_instruction", form=None, on_list=True)
    def control_room(self, call: Call) -> HttpResponse:
        return control_room.page(self, call)

    @operation("Download its report", permission=VIEW, form=None, when=_latest)
    def report(self, call: Call) -> HttpResponse:
        row = report_on(provider_id=call.record.provider_id, instruction_id=call.record.id)
        return downloads.report_pdf(Report(row))
