from flexledger.dispatch.queries.assessed import changed_since, utilisations_by_group
from flexledger.dispatch.queries.instructions import instructions_of, starting_in
from flexledger.dispatch.queries.outages import notices_by_group

__all__ = ["changed_since", "instructions_of", "notices_by_group", "starting_in", "utilisations_by_group"]
