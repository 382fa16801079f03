from flexledger.settlement.models.billing import (
    Adjustment,
    Bill,
    BillCheck,
    Invoice,
    InvoiceFile,
    Notification,
    Payment,
    Query,
    QueryMessage,
    QueryText,
)
from flexledger.settlement.models.oversight import Amendment, Estimate, Revision
from flexledger.settlement.models.statements import AwardResult, ClosedMonth, MonthFigures, Statement

__all__ = [
    "Adjustment",
    "Amendment",
    "AwardResult",
    "Bill",
    "BillCheck",
    "ClosedMonth",
    "Estimate",
    "Invoice",
    "InvoiceFile",
    "MonthFigures",
    "Notification",
    "Payment",
    "Query",
    "QueryMessage",
    "QueryText",
    "Revision",
    "Statement",
]
