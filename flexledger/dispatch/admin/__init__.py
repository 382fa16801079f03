from flexledger.dispatch.admin import availability, instructions, operator_keys, requests, signals

__all__ = ["availability", "instructions", "operator_keys", "requests", "signals"]
