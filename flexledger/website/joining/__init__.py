"""Qualifying, and choosing and testing how signals arrive."""
