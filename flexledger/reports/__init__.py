"""Reports on each event, earnings so far, and the evidence behind statements."""
