"""A real Redis on loopback, with a certificate for 127.0.0.1 from a private authority."""

import runpy
import shutil
import socket
import subprocess

import pytest
from kombu.exceptions import OperationalError

from flexledger.portal import celery
from flexledger.portal import settings as settings_module
from flexledger.portal.monitoring import health
from flexledger.web import limits
from tests.journeys.conftest import eventually

pytestmark = pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    making = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false -addext subjectAltName=IP:127.0.0.1"
    for name, more in (("ca", "-addext keyUsage=keyCertSign"), ("redis", signed)):
        command = f"{making} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    tls = f"--port 0 --tls-port {port} --tls-cert-file redis.pem --tls-key-file redis.key --tls-auth-clients no"
    log = folder / "log"
    log.touch()
    with subprocess.Popen(f"redis-server --bind 127.0.0.1 --logfile log {tls}".split(), cwd=folder) as process:
        try:
            eventually(lambda: "Ready to accept" in log.read_text() or process.poll(), log.read_text)
            yield port, folder / "ca.pem"
        finally:
            process.kill()


def broker_connects():
    with celery.make_app() as app, app.connection_for_write() as connection:
        try:
            connection.default_channel.queue_declare("batch")
        except OperationalError as error:
            if "certificate verify failed" not in str(error):
                raise
            return False
    return True


def counts_are_shared(url):
    return [limits.Counter(url).count(url)[0] for _ in range(2)] == [1, 2]


@pytest.mark.parametrize(
    ("address", "connects"),
    [
        ("rediss://127.0.0.1:{port}/0", False),
        ("rediss://localhost:{port}/0?ssl_ca_certs={ca}", False),
        ("rediss://127.0.0.1:{port}/0?ssl_ca_certs={ca}", True),
        ("rediss://127.0.0.1:{port}/0?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={ca}", True),
        ("rediss://127.0.0.1:{port}/0?ssl_cert_reqs=require", False),
    ],
    ids=["unknown authority", "another name", "private authority", "in Celery's words", "misspelt"],
)
def test_every_client_of_redis_checks_its_certificate_and_name(db, server, settings, monkeypatch, address, connects):
    monkeypatch.setenv("REDIS_URL", address.format(port=server[0], ca=server[1]))
    settings.REDIS_URL = url = runpy.run_path(settings_module.__file__)["REDIS_URL"]
    monkeypatch.setattr(limits, "REDIS_TIMEOUT_SECONDS", 30)
    found = {
        "broker": broker_connects(),
        "rate limits": counts_are_shared(url),
        "health": health.examine().states["redis"] == "ok",
    }
    assert found == dict.fromkeys(found, connects)
