from django.urls import path

from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area
from flexledger.settlement.api import billing, gaps, threads, views

_AWARD = "statements/<month:month>/awards/<ref:ref>/"

urlpatterns = [
    *in_area(
        Area.SETTLEMENT,
        path("gaps/", gaps.GapList.as_view(), name="gaps"),
        path("statements/", views.StatementList.as_view(), name="statements"),
        path("statements/<month:month>/", views.StatementDetail.as_view(), name="statement"),
        path("statements/<month:month>/pdf/", billing.StatementPdf.as_view(), name="statement-pdf"),
        path("statements/<month:month>/changes/", views.StatementChanges.as_view(), name="statement-changes"),
        path("bills/", billing.BillList.as_view(), name="bills"),
        path("bills/<month:month>/", billing.BillDetail.as_view(), name="bill"),
        path("queries/", threads.QueryList.as_view(), name="queries"),
        path("queries/<id:id>/", threads.QueryDetail.as_view(), name="query"),
        path("queries/<id:id>/messages/", threads.Messages.as_view(), name="query-messages"),
        path("invoices/", billing.InvoiceList.as_view(), name="invoices"),
        path("invoices/<id:id>/", billing.InvoiceDetail.as_view(), name="invoice"),
        path("invoices/<id:id>/pdf/", billing.InvoicePdf.as_view(), name="invoice-pdf"),
        path("adjustments/", billing.AdjustmentList.as_view(), name="adjustments"),
        path("revisions/", billing.RevisionList.as_view(), name="revisions"),
        path("notifications/", billing.NotificationList.as_view(), name="notifications"),
        path(_AWARD, views.ResultDetail.as_view(), name="statement-award"),
        path(f"{_AWARD}case/", views.CaseDetail.as_view(), name="statement-case"),
        path(f"{_AWARD}lines/<int:number>/", views.LineWorking.as_view(), name="statement-line"),
    ),
]
