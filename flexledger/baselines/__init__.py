"""The baseline in force for each unit."""
