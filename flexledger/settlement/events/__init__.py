from flexledger.settlement.events import billing, oversight
from flexledger.settlement.events.statements import (
    AwardHeld,
    AwardSettled,
    CaseUnit,
    MonthClosed,
    MonthFact,
    StatementIssued,
)

__all__ = [
    "AwardHeld",
    "AwardSettled",
    "CaseUnit",
    "MonthClosed",
    "MonthFact",
    "StatementIssued",
    "billing",
    "oversight",
]
