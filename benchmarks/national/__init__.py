"""A national month, and the same with ten times the units, awards and events."""
