import os
import secrets
import socket
import subprocess
import sys
from ipaddress import ip_network

import pytest

from flexledger.core.errors import Refusal
from flexledger.portal import production
from tests.commands import run
from tests.journeys.compose import filled_in_example, image_environment
from tests.journeys.conftest import ROOT

STRONG = secrets.token_hex(32)


@pytest.fixture
def safe(settings, monkeypatch):
    settings.PRODUCTION, settings.SECRET_KEY, settings.BEHIND_TLS = True, STRONG, True
    settings.REDIS_URL, settings.PUBLIC_URL = "rediss://cache.invalid/0", "https://flex.example"
    database = {**settings.DATABASES["default"], "ENGINE": "django.db.backends.postgresql"}
    monkeypatch.setitem(settings.DATABASES, "default", database)
    production.refuse_if_unsafe()
    return settings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"SECRET_KEY": ""}, "FLEXLEDGER_SECRET_KEY: is not set"),
        ({"SECRET_KEY": STRONG[:49]}, "FLEXLEDGER_SECRET_KEY: is weak"),
        ({"SECRET_KEY": "change-me-please!" * 5}, "FLEXLEDGER_SECRET_KEY: is weak"),
        ({"SECRET_KEY": f"django-insecure-{STRONG}"}, "FLEXLEDGER_SECRET_KEY: is weak"),
        ({"DEBUG": True}, "FLEXLEDGER_DEBUG: is on"),
        ({"REDIS_URL": ""}, "REDIS_URL: must name a Redis server"),
        ({"REDIS_URL": "rediss://cache.invalid/0?ssl_cert_reqs=CERT_NONE"}, "REDIS_URL: turns off a check"),
        ({"REDIS_URL": "rediss://cache.invalid/0?ssl_check_hostname=False"}, "REDIS_URL: turns off a check"),
        ({"BEHIND_TLS": False}, "FLEXLEDGER_HTTPS: is off"),
        ({"PUBLIC_URL": "http://flex.example"}, "FLEXLEDGER_URL: must be"),
        ({"ALLOWED_HOSTS": ["*"]}, "FLEXLEDGER_HOSTS: holds *"),
        ({"METRICS_TOKEN": "metrics"}, "FLEXLEDGER_METRICS_TOKEN: is weak"),
        ({"METRICS_TOKEN": STRONG}, "FLEXLEDGER_METRICS_TOKEN: is the secret key"),
        ({"WEBHOOK_NETWORKS": [ip_network("0.0.0.0/0")]}, "FLEXLEDGER_WEBHOOK_NETWORKS: opens every"),
        ({"EMAIL_URL": "memorymail://"}, "FLEXLEDGER_EMAIL_URL: must name an SMTP server"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_production_refuses_each_unsafe_setting_by_name_and_other_installations_do_not(safe, changes, message):
    for name, value in changes.items():
        setattr(safe, name, value)
    with pytest.raises(production.Unsafe) as refusal:
        production.refuse_if_unsafe()
    [_, line] = str(refusal.value).splitlines()
    assert line.startswith(message)
    assert STRONG[:20] not in line
    assert [error.msg for error in production.check()] == [line]
    safe.PRODUCTION = False
    production.refuse_if_unsafe()


def test_the_demo_is_refused_in_production_before_it_touches_the_database(settings):
    settings.PRODUCTION = True
    with pytest.raises(Refusal, match="does not run in production"):
        run("demo", "--no-serve")


def start(home, *arguments, **variables):
    kept = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    env = kept | image_environment() | {"FLEXLEDGER_HOME": str(home)} | variables
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("entry", ["manage.py web --port 0", "manage.py worker", "manage.py beat", "wsgi"])
def test_every_entry_point_refuses_to_start_in_production_and_lists_all_that_is_wrong(tmp_path, entry):
    arguments = ["-c", "import flexledger.portal.wsgi"] if entry == "wsgi" else entry.split()
    done = start(tmp_path / "home", *arguments, FLEXLEDGER_DEBUG="1")
    assert done.returncode == 1
    for name in ("FLEXLEDGER_SECRET_KEY", "FLEXLEDGER_DEBUG", "DATABASE_URL", "REDIS_URL", "FLEXLEDGER_URL"):
        assert f"\n{name}: " in done.stderr
    assert not (tmp_path / "home").exists()


def test_check_deploy_is_clean_with_the_images_settings(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        nowhere = f"127.0.0.1:{unused.getsockname()[1]}"
        servers = {"DATABASE_URL": f"postgresql://{nowhere}/flexledger", "REDIS_URL": f"redis://{nowhere}/0"}
        done = start(tmp_path, "manage.py", "check", "--deploy", **filled_in_example(), **servers)
    assert (done.stdout, done.stderr) == ("System check identified no issues (0 silenced).\n", "")
