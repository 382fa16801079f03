"""Step 1: what each column is for."""
