"""Copying what cannot be rebuilt to one file, and filling an empty database of either kind from it."""
