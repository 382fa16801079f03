"""Settings come from the environment; docs/reference/settings.md lists them. Importing this touches no file."""

from datetime import timedelta
from ipaddress import ip_network
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import environ

from flexledger.core.files import MIB
from flexledger.portal.redis_urls import with_tls_checks

env = environ.Env()

# `production.py` lists what is then refused.
PRODUCTION = env.bool("FLEXLEDGER_PRODUCTION", default=False)

HOME = Path(env.str("FLEXLEDGER_HOME", "") or "~/.flexledger").expanduser().resolve()
DATABASE_URL = env.str("DATABASE_URL", "")
REDIS_URL = with_tls_checks(env.str("REDIS_URL", ""))
REDIS_PREFIX = env.str("FLEXLEDGER_REDIS_PREFIX", "flexledger:")

# If this is empty, `home.prepare` fills it from the secret that it keeps in the home folder.
SECRET_KEY = env.str("FLEXLEDGER_SECRET_KEY", "")
DEBUG = env.bool("FLEXLEDGER_DEBUG", default=False)
ALLOWED_HOSTS = ["127.0.0.1", "localhost", "[::1]", *env.list("FLEXLEDGER_HOSTS", default=[])]
BEHIND_TLS = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = env.bool("FLEXLEDGER_HTTPS", default=PRODUCTION)
PUBLIC_URL = env.str("FLEXLEDGER_URL", "http://127.0.0.1:8000").rstrip("/")
WEBHOOK_NETWORKS = [ip_network(each.strip()) for each in env.list("FLEXLEDGER_WEBHOOK_NETWORKS", default=[])]
if PRODUCTION:
    ALLOWED_HOSTS.append(urlsplit(PUBLIC_URL).hostname or "localhost")
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
    SECURE_HSTS_SECONDS = 365 * 24 * 60 * 60

# API requests a minute for each provider. Each is counted apart, so that no flood can use up receipts or stops.
RATE_LIMITS = {"general": 6_000, "readings": 60_000, "signals": 6_000, "receipts": 6_000, "stops": 6_000}
for _each in env.list("FLEXLEDGER_RATE_LIMITS", default=[]):
    _name, _, _limit = _each.strip().partition("=")
    if _name not in RATE_LIMITS or not _limit.isdecimal():
        raise SystemExit(f"FLEXLEDGER_RATE_LIMITS: {_each!r} is not NAME=NUMBER, for one of {', '.join(RATE_LIMITS)}")
    RATE_LIMITS[_name] = int(_limit)

_threads = env.str("FLEXLEDGER_WSGI_THREADS", "")
if _threads and not (_threads.isdecimal() and int(_threads) >= 64):
    raise SystemExit(f"FLEXLEDGER_WSGI_THREADS: {_threads!r} is not a whole number, 64 or more")
WSGI_THREADS = int(_threads) if _threads else None

EMAIL_URL = env.str("FLEXLEDGER_EMAIL_URL", "")
DEFAULT_FROM_EMAIL = env.str("FLEXLEDGER_EMAIL_FROM", "flexledger@localhost")
EMAIL_TIMEOUT = 5
EMAIL_CA_FILE = env.str("FLEXLEDGER_EMAIL_CA_FILE", "")
WEBHOOK_CA_FILE = env.str("FLEXLEDGER_WEBHOOK_CA_FILE", "")
if EMAIL_URL:
    globals().update(env.email_url_config(EMAIL_URL))

OIDC_ISSUER = env.str("FLEXLEDGER_OIDC_ISSUER", "")
OIDC_CLIENT_ID = env.str("FLEXLEDGER_OIDC_CLIENT_ID", "")
OIDC_CLIENT_SECRET = env.str("FLEXLEDGER_OIDC_CLIENT_SECRET", "")
OIDC_CA_FILE = env.str("FLEXLEDGER_OIDC_CA_FILE", "")
OIDC_SCOPES = env.str("FLEXLEDGER_OIDC_SCOPES", "") or "openid email profile"
OIDC_GROUPS_CLAIM = env.str("FLEXLEDGER_OIDC_GROUPS_CLAIM", "") or "groups"
OIDC_ROLES = [
    (group.strip(), role.strip())
    for group, _, role in (each.rpartition("=") for each in env.list("FLEXLEDGER_OIDC_ROLES", default=[]))
]
OIDC_REQUIRED = env.bool("FLEXLEDGER_OIDC_REQUIRED", default=False)
OIDC_LOCAL_USERS = [each.strip() for each in env.list("FLEXLEDGER_OIDC_LOCAL_USERS", default=[])]
OIDC_SKIP_CODE = env.bool("FLEXLEDGER_OIDC_SKIP_CODE", default=False)

_database: dict[str, Any] = (
    env.db_url_config(DATABASE_URL)
    if DATABASE_URL
    else {"ENGINE": "django.db.backends.sqlite3", "NAME": str(HOME / "flexledger.sqlite3")}
)
if _database.get("ENGINE") == "django.db.backends.sqlite3":
    _database["OPTIONS"] = {
        # A deferred transaction that goes on to write fails at once if another has written since it read.
        "transaction_mode": "IMMEDIATE",
        "timeout": 600,
        "cached_statements": 2_000,
        "init_command": "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL",
    }
elif _database.get("ENGINE") == "django.db.backends.postgresql":
    _database["ENGINE"] = "flexledger.eventlog.postgresql"
    # Django would give up the server's cursors even inside a transaction, and so hold a backup's tables in memory.
    _database["IS_POOLED"] = _database.pop("DISABLE_SERVER_SIDE_CURSORS", False)
DATABASES = {"default": {**_database, "CONN_MAX_AGE": 60, "CONN_HEALTH_CHECKS": True}}
# Each process has its own. It has room for every month of open data, beside the counts of strangers' requests.
CACHES = {"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache", "OPTIONS": {"MAX_ENTRIES": 5_000}}}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

INSTALLED_APPS = [
    "flexledger.demo",
    "flexledger.portal",
    "flexledger.console",
    "flexledger.website",
    "flexledger.api",
    "unfold",
    "flexledger.console.apps.AdminConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "axes",
    "django_otp.plugins.otp_totp",
    "flexledger.access",
    "rest_framework",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "flexledger.eventlog",
    "flexledger.outbox",
    "flexledger.registry",
    "flexledger.metering",
    "flexledger.trades",
    "flexledger.dispatch",
    "flexledger.baselines",
    "flexledger.settlement",
    "flexledger.auctions",
    "flexledger.reports",
    "flexledger.curtailment",
    "flexledger.publishing",
    "flexledger.insight",
    "flexledger.notifications",
    "flexledger.background",
    "flexledger.erasure",
    "flexledger.timekeeping",
    "flexledger.backups",
]
MIDDLEWARE = [
    "flexledger.portal.monitoring.middleware.answer_probes",
    "flexledger.portal.monitoring.middleware.log_requests",
    "django.middleware.security.SecurityMiddleware",
    "flexledger.web.content_policy.add_policy",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "flexledger.web.middleware.refuse_null_characters",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "flexledger.console.sign_in.gate.require_code",
    "axes.middleware.AxesMiddleware",
]
ROOT_URLCONF = "flexledger.portal.urls"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator", "OPTIONS": {"min_length": 12}},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
AUTHENTICATION_BACKENDS = ["flexledger.access.lock_out.Backend"]
AXES_HANDLER = "flexledger.access.lock_out.Handler"
AXES_CLIENT_IP_CALLABLE = "flexledger.access.lock_out.client_address"
AXES_LOCKOUT_CALLABLE = "flexledger.console.sign_in.views.locked_out"
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"], "username"]
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = AXES_ENABLE_ADMIN = AXES_VERBOSE = False
AXES_DISABLE_ACCESS_LOG = True
# People do type their password as their username, so that stays out of the logs too.
AXES_SENSITIVE_PARAMETERS = ["username", "code", "csrfmiddlewaretoken"]
OTP_TOTP_ISSUER = "Flexledger"
OTP_TOTP_SYNC = False  # Phones keep good time, and a remembered drift would narrow the window for a right clock.
CSRF_FAILURE_VIEW = "flexledger.website.base.pages.form_expired"
LOGIN_REDIRECT_URL = "admin:index"
LOGOUT_REDIRECT_URL = "admin:login"
DATA_UPLOAD_MAX_MEMORY_SIZE = 8 * MIB
DATA_UPLOAD_MAX_NUMBER_FIELDS = 5_100  # A response's form has a box for each of up to 5,000 periods.

LANGUAGE_CODE = "en-gb"
LANGUAGES = [(LANGUAGE_CODE, "British English")]  # Unfold looks up each of these for every page.
TIME_ZONE = "Europe/London"
USE_TZ = True

# Static files are served from the packages that hold them, so there is no collectstatic step.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True

METRICS_TOKEN = env.str("FLEXLEDGER_METRICS_TOKEN", "")
_stall = env.str("FLEXLEDGER_STALL_SECONDS", "") or "30"
if not _stall.isdecimal() or int(_stall) < 5:
    raise SystemExit(f"FLEXLEDGER_STALL_SECONDS: {_stall!r} is not a whole number, 5 or more")
STALL_SECONDS = int(_stall)
JSON_LOGS = env.bool("FLEXLEDGER_JSON_LOGS", default=PRODUCTION)
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"line": {"()": f"flexledger.portal.monitoring.logs.{'Json' if JSON_LOGS else 'Plain'}"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "line"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "django.request": {"level": "ERROR"},
        "waitress.queue": {"level": "ERROR"},
        "flexledger.web": {"level": "INFO"},
        "flexledger.activity": {"level": "INFO" if JSON_LOGS else "WARNING"},
    },
}

REST_FRAMEWORK = {
    # Closed unless a view says otherwise.
    "DEFAULT_AUTHENTICATION_CLASSES": [],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAdminUser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_PARSER_CLASSES": ["rest_framework.parsers.JSONParser"],
    # Only the operator's own proxy is believed about where a request came from.
    "NUM_PROXIES": int(BEHIND_TLS),
    "DEFAULT_METADATA_CLASS": None,
    "DEFAULT_PAGINATION_CLASS": "flexledger.api.fields.Pages",
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "flexledger.web.problems.handle",
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Flexledger API",
    "OAS_VERSION": "3.1.0",
    "WEBHOOKS": ["flexledger.api.openapi.webhooks.START", "flexledger.api.openapi.webhooks.STOP"],
    "POSTPROCESSING_HOOKS": ["drf_spectacular.hooks.postprocess_schema_enums", "flexledger.api.openapi.complete"],
    "VERSION": "1",
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "DISABLE_DOCSTRING_DESCRIPTIONS": True,
    "PATH_CONVERTER_OVERRIDES": {
        "id": int,
        "ref": str,
        "day": {"type": "string", "format": "date"},
        "week": {"type": "string", "format": "date"},
        "month": {"type": "string", "pattern": r"^\d{4}-\d\d$"},
    },
}

UNFOLD = {
    "SITE_TITLE": "Flexledger",
    "SITE_HEADER": "Flexledger",
    "SITE_SYMBOL": "bolt",
    "SITE_URL": None,
    "SHOW_HISTORY": False,
    "SITE_FAVICONS": [{"rel": "icon", "href": "data:,"}],
    "STYLES": [f"{STATIC_URL}flexledger/{name}.css" for name in ("admin", "boards", "console")],
    "SCRIPTS": [f"{STATIC_URL}flexledger/{name}.js" for name in ("keyboard", "pickers")],
    "COLORS": {
        "primary": {
            str(weight): f"oklch({lightness}% {chroma} 255)"
            for weight, lightness, chroma in [
                *((50, 97, 0.014), (100, 93, 0.032), (200, 88, 0.059), (300, 81, 0.105), (400, 73, 0.14)),
                *((500, 66, 0.17), (600, 50, 0.17), (700, 44, 0.15), (800, 38, 0.13), (900, 32, 0.1), (950, 25, 0.07)),
            ]
        }
    },
    "ACCOUNT": {
        "navigation": [
            {"title": "Your large requests", "link": "/admin/background/"},
            {"title": "Change password", "link": "/admin/password_change/"},
            {"title": "Set up an authenticator", "link": "/admin/authenticator/"},
        ]
    },
    "DASHBOARD_CALLBACK": "flexledger.console.home.add_to_home_page",
    "SIDEBAR": {"navigation": "flexledger.console.navigation.sidebar"},
}
