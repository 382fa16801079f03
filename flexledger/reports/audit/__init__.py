"""Recomputing a closed month from the log alone. It shares the `rules` with the close, but none of its queries."""

from flexledger.reports.audit.month import Audit, audit_month
