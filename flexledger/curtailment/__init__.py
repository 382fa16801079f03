"""The market in curtailment behind an export constraint."""
