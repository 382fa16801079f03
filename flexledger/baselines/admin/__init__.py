from flexledger.baselines.admin import methods, nominations, reviews, supplied, versions

__all__ = ["methods", "nominations", "reviews", "supplied", "versions"]
