"""Requests that were too large to answer at once."""
