from flexledger.reports.admin import follow_ups, reports, statements

__all__ = ["follow_ups", "reports", "statements"]
