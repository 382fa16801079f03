"""Request code that the doors share."""
