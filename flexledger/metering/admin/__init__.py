from flexledger.metering.admin import days, uploads

__all__ = ["days", "uploads"]
