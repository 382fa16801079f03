"""How staff and providers' people get in, and staff's roles. None of it is market state or enters the log."""
