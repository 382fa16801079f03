"""What anyone may see of the market once the operator publishes it: zones, opportunities, results and dispatches."""
