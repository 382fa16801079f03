"""The baseline methods: what a unit would have done had it not been called."""

from flexledger.rules.baselines.calculation import calculate

__all__ = ["calculate"]
