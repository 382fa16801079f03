"""Choosing whom to call; instructions and their delivery; stops, unavailability and proving tests."""
