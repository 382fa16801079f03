"""An invented market, made through the same operations as a real one. docs/tutorial/demo.md gives a tour."""
