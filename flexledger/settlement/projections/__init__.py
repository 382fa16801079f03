from flexledger.settlement.projections import billing, oversight, statements

__all__ = ["billing", "oversight", "statements"]
