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
from flexledger.settlement.models.finance import FinanceCodes, PaymentRun, Remittance, RemittanceLine
from flexledger.settlement.models.oversight import Amendment, Estimate, Revision
from flexledger.settlement.models.statements import AwardResult, ClosedMonth, MonthFigures, Statement
