"""Step 3: when each value starts, and how long it lasts."""
