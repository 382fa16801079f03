from flexledger.registry.projections import assets, providers, units, zones

__all__ = ["assets", "providers", "units", "zones"]
