from flexledger.settlement.admin import bills, invoices, oversight, proving, statements
from flexledger.settlement.admin.statements import AwardResultAdmin, StatementAdmin

__all__ = ["AwardResultAdmin", "StatementAdmin", "bills", "invoices", "oversight", "proving", "statements"]
