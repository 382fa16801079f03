"""An invented market, made through the same operations as a real one. docs/demo.md gives a tour."""
