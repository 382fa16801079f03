"""Opportunities, responses, clearing, awards with their dispatch groups, and the weekly cycle."""
