"""Instructions to dispatch groups, and their notices of unavailability."""
