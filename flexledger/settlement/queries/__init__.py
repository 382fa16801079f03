from flexledger.settlement.queries.statements import latest_statements

__all__ = ["latest_statements"]
