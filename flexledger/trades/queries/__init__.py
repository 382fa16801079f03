from flexledger.trades.queries.awards import awards_by_ref, awards_of, units_by_award, windows_by_award

__all__ = ["awards_by_ref", "awards_of", "units_by_award", "windows_by_award"]
