"""The documents and lists in which opportunities come in and results go out. See docs/formats/opportunities.md."""
