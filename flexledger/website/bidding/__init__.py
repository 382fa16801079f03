"""Trades, auctions, awards, weekly declarations and curtailment orders."""
