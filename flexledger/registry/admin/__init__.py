from flexledger.registry.admin import accounts, providers, zones

__all__ = ["accounts", "providers", "zones"]
