"""Step 4: each meter's readings, in watts."""
