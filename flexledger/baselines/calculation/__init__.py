"""From the read models to a day's baseline: what it needs, its recipes, their cases and their results."""
