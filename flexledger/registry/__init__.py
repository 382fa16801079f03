"""Providers, their API keys, zones and meterable units."""
