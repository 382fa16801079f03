from flexledger.baselines.operations.refreshing import bring_up_to_date
from flexledger.baselines.operations.supplied import BaselineDraft, supply_baselines

__all__ = ["BaselineDraft", "bring_up_to_date", "supply_baselines"]
