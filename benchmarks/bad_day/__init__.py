"""Dispatch on a production portal, whatever a provider, the clock or the disk does."""
