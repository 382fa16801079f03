from flexledger.registry.projections import assets, providers, units, vat, zones

__all__ = ["assets", "providers", "units", "vat", "zones"]
