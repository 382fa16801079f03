"""The baseline methods: what a unit would have done had it not been called."""
