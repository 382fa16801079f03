"""The parts of `benchmarks.traffic`, which measures a production portal from outside."""
