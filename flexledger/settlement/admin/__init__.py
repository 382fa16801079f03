from flexledger.settlement.admin import proving, statements

__all__ = ["proving", "statements"]
