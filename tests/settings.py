"""The product's settings, with a home of their own. DATABASE_URL and REDIS_URL apply, if they are on loopback."""

import atexit
import os
import shutil
import tempfile
from urllib.parse import urlsplit

for _name in ("DATABASE_URL", "REDIS_URL"):
    if os.environ.get(_name) and urlsplit(os.environ[_name]).hostname not in ("127.0.0.1", "localhost", "::1"):
        raise SystemExit(f"The tests use only servers on loopback, and {_name} names another. Unset it.")

_home = tempfile.mkdtemp(prefix="flexledger-tests-")
atexit.register(shutil.rmtree, _home, ignore_errors=True)
os.environ["FLEXLEDGER_HOME"] = _home

from flexledger.portal.settings import *  # noqa: E402, F403
from flexledger.portal.settings import DATABASES  # noqa: E402

SECRET_KEY = "for tests only"
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
WHITENOISE_AUTOREFRESH = True

# Only the journeys, which start processes of their own, use Redis.
REDIS_URL = ""

if DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    # A file, so that threads can race as processes do.
    DATABASES["default"]["TEST"] = {"NAME": os.path.join(_home, "test.sqlite3")}
