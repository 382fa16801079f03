from flexledger.registry.admin import accounts, parameters, providers, zones

__all__ = ["accounts", "parameters", "providers", "zones"]
