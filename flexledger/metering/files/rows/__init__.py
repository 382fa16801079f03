"""Step 2: what the rows hold, and whose readings they are."""
