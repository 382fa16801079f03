"""How staff get in: one-time links, authenticator codes and lock-out. None of it is market state or enters the log."""
