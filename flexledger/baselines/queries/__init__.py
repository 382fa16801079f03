from flexledger.baselines.queries.evidence import cases_behind
from flexledger.baselines.queries.missing import why_each_missing, why_missing
from flexledger.baselines.queries.values import changed_since, in_force

__all__ = ["cases_behind", "changed_since", "in_force", "why_each_missing", "why_missing"]
