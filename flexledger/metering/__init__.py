"""Meter readings, their corrections, and the files and requests that they arrive in."""
