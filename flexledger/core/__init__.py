"""Money, power, time, series, input files and errors. No models and no Django."""
