from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.money import (
    changes,
    charges,
    earnings,
    events,
    follow_ups,
    invoices,
    losses,
    queries,
    remittances,
    statements,
    working,
)

_MONTH = "statements/<str:month>/"
_AWARD = f"{_MONTH}awards/<str:ref>/"

SECTION = Section(
    "Money",
    order=50,
    tabs=[
        ("Statements", "statements"),
        ("This month", "earnings"),
        ("Events", "events"),
        ("Follow-ups", "follow-ups"),
        ("Queries", "queries"),
        ("Invoices", "invoices"),
        ("Payments", "remittances"),
        ("Adjustments", "adjustments"),
    ],
    routes=[
        path("earnings/", earnings.Earnings.as_view(), name="earnings"),
        path("events/", events.EventList.as_view(), name="events"),
        path("awards/<str:ref>/events/", events.EventList.as_view(), name="award-events"),
        path("events/<int:id>/", events.EventPage.as_view(), name="event"),
        path("events/<int:id>/report.pdf", events.EventPdf.as_view(), name="event-pdf"),
        path("follow-ups/", follow_ups.FollowUpList.as_view(), name="follow-ups"),
        path("follow-ups/<int:id>/", follow_ups.FollowUpPage.as_view(), name="follow-up"),
        path("follow-ups/<int:id>/form/", follow_ups.ExplainEvent.as_view(), name="follow-up-form"),
        path("statements/", statements.StatementList.as_view(), name="statements"),
        path(_MONTH, statements.StatementPage.as_view(), name="statement"),
        path(f"{_MONTH}statement.pdf", statements.StatementPdf.as_view(), name="statement-pdf"),
        path(f"{_MONTH}evidence.zip", statements.Evidence.as_view(), name="statement-evidence"),
        path(f"{_MONTH}losses/", losses.Losses.as_view(), name="statement-losses"),
        path(f"{_MONTH}changes/", changes.Changes.as_view(), name="statement-changes"),
        path(f"{_MONTH}charges/<str:ref>/", charges.ChargesPage.as_view(), name="charges"),
        path(f"{_MONTH}query/", queries.RaiseQuery.as_view(), name="new-query"),
        path(f"{_MONTH}invoice/", invoices.SendInvoice.as_view(), name="own-invoice"),
        path(f"{_MONTH}awards/", statements.AwardList.as_view(), name="statement-awards"),
        path(_AWARD, working.AwardMonth.as_view(), name="statement-award"),
        path(f"{_AWARD}case.json", working.CaseFile.as_view(), name="statement-case"),
        path(f"{_AWARD}lines/<int:number>/", working.LineWorking.as_view(), name="statement-line"),
        path(f"{_AWARD}query/", queries.RaiseQuery.as_view(), name="new-award-query"),
        path("queries/", queries.QueryList.as_view(), name="queries"),
        path("queries/<int:id>/", queries.QueryPage.as_view(), name="query"),
        path("queries/<int:id>/withdraw/", queries.WithdrawQuery.as_view(), name="withdraw-query"),
        path("invoices/", invoices.InvoiceList.as_view(), name="invoices"),
        path("invoices/<int:id>/", invoices.InvoicePage.as_view(), name="invoice"),
        path("invoices/<int:id>/invoice.pdf", invoices.InvoicePdf.as_view(), name="invoice-pdf"),
        path("invoices/<int:id>/invoice.xml", invoices.InvoiceUbl.as_view(), name="invoice-ubl"),
        path("payments/", remittances.RemittanceList.as_view(), name="remittances"),
        path("payments/<int:id>/advice.pdf", remittances.RemittancePdf.as_view(), name="remittance-pdf"),
        path("adjustments/", changes.Adjustments.as_view(), name="adjustments"),
        path("adjustments/invoice/", invoices.SendInvoice.as_view(), name="adjustments-invoice"),
    ],
)
