"""The entry point for any WSGI server."""

import os

from django.core.wsgi import get_wsgi_application
from django.db import connections

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "flexledger.portal.settings")

application = get_wsgi_application()


def _prepare() -> None:
    from flexledger.portal import home

    home.prepare()
    connections.close_all()  # The server may fork next, and its children must not share a connection.


_prepare()
