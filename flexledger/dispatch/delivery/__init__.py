"""Getting a signal to its provider. `transports` has the table of the ways in which one can travel."""
