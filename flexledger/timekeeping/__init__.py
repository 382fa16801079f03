"""Noticing a wall clock that is wrong, agreeing on the time between processes, and telling staff."""
