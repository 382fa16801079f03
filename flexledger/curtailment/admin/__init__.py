from flexledger.curtailment.admin import connections, constraints, periods

__all__ = ["connections", "constraints", "periods"]
