"""Pages for providers' people."""
