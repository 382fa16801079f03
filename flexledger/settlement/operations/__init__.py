"""The close. Every step can be repeated, or race with itself, and records only what differs from the log."""

from flexledger.settlement.operations.awards import settle_awards
from flexledger.settlement.operations.close import MonthNotOver, finish_close, start_close, start_due_closes
from flexledger.settlement.operations.statements import issue_statement

__all__ = ["MonthNotOver", "finish_close", "issue_statement", "settle_awards", "start_close", "start_due_closes"]
