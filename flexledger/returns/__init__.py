"""The tables that the operator sends to its regulator and to the system operator."""

from flexledger.returns import conflicts, detailed_results, dispatches, procurement

RETURNS = {each.RETURN.name: each.RETURN for each in (procurement, dispatches, detailed_results, conflicts)}
