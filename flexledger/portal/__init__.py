"""Puts the apps together: settings, routes, Celery, the admin site, serving, the book import and the demo."""
