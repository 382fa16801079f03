"""The close. Every step can be repeated, or race with itself, and records only what differs from the log."""
