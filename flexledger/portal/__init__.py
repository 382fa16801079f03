"""Puts the apps together: settings, routes, Celery, serving, monitoring and the book import."""
