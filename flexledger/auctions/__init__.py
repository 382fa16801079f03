"""Standing markets that buy each day's half hours by auction. docs/rules/auctions.md states the rules."""
