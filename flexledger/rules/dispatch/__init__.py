"""Whom to call, what a dispatch group may be asked, and which minutes of an instruction are assessed."""
