"""Telling providers what needs them: in the API, on the website and by email."""
