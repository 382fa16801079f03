from flexledger.trades.operations.awards import AwardDraft, make_awards

__all__ = ["AwardDraft", "make_awards"]
