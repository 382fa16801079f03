"""The curtailment market behind an export constraint. docs/rules/curtailment-clearing.md states the rules."""
