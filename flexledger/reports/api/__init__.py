from django.urls import path

from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area
from flexledger.reports.api import earnings, evidence, follow_ups, reports

urlpatterns = [
    *in_area(
        Area.SETTLEMENT,
        path("reports/", reports.ReportList.as_view(), name="reports"),
        path("events/<id:id>/report/", reports.ReportDetail.as_view(), name="event-report"),
        path("events/<id:id>/report.pdf", reports.ReportPdf.as_view(), name="event-report-pdf"),
        path("earnings/", earnings.MonthToDate.as_view(), name="earnings"),
        path("follow-ups/", follow_ups.FollowUpList.as_view(), name="follow-ups"),
        path("follow-ups/<id:id>/", follow_ups.FollowUpDetail.as_view(), name="follow-up"),
        path("follow-ups/<id:id>/form/", follow_ups.FollowUpForm.as_view(), name="follow-up-form"),
        path("statements/<month:month>/evidence.zip", evidence.EvidenceZip.as_view(), name="statement-evidence"),
    ),
]
