"""The entry point for any WSGI server."""

import os
from wsgiref.types import WSGIApplication

from django.core.wsgi import get_wsgi_application
from django.db import connections

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "flexledger.portal.settings")


def _prepared(handler: WSGIApplication) -> WSGIApplication:
    from flexledger.portal import body_limits, home
    from flexledger.timekeeping import watch

    home.prepare()
    watch.start()
    connections.close_all()  # The server may fork next, and its children must not share a connection.
    return body_limits.with_whole_bodies(handler)


application = _prepared(get_wsgi_application())
