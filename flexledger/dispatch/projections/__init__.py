from flexledger.dispatch.projections import availability, instructions, signals

__all__ = ["availability", "instructions", "signals"]
