"""The documents and lists in which opportunities come in and results go out. See docs/trades.md."""
