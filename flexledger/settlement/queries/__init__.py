from flexledger.settlement.queries.statements import is_closed, latest_statements

__all__ = ["is_closed", "latest_statements"]
