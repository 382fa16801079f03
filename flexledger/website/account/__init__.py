"""Signing in, and looking after people and keys."""
