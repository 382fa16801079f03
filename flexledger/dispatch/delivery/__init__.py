"""Getting a signal to its provider, by webhook or email."""
