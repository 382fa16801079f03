"""Assets, units and domestic fleets."""
