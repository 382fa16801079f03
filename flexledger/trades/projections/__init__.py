from flexledger.trades.projections import awards, opportunities, weeks

__all__ = ["awards", "opportunities", "weeks"]
