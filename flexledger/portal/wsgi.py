"""The entry point for any WSGI server."""

import os
from wsgiref.types import WSGIApplication

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.db import connections

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "flexledger.portal.settings")


def _prepared(handler: WSGIApplication) -> WSGIApplication:
    from flexledger.portal import body_limits, home
    from flexledger.timekeeping import watch
    from flexledger.web import admission

    home.prepare()
    watch.start()
    connections.close_all()  # The server may fork next, and its children must not share a connection.
    threads = settings.WSGI_THREADS or admission.THREADS
    return admission.Gate(handler, receiving=body_limits.with_whole_bodies, threads=threads)


application = _prepared(get_wsgi_application())
