"""Erasing a person's details. They are kept outside the log, which goes on pointing at the emptied rows."""
