"""How staff get in, and their roles. None of it is market state or enters the log."""
