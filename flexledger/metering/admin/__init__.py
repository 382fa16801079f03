from flexledger.metering.admin import conventions, days, uploads

__all__ = ["conventions", "days", "uploads"]
