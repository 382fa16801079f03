"""The documents in which cases come in and results go out. docs/formats/ describes them."""
