"""Making reports, finding which are due, and the follow-ups to a zero factor."""
