"""A private authority and a server's certificate from it, made with the `openssl` command."""

import ssl
import subprocess
from typing import NamedTuple

import pytest

_NEW = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"


class Authority(NamedTuple):
    file: str
    server: ssl.SSLContext
    """With a certificate for `a.test` and 127.0.0.1."""


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for options in (
        "-subj /CN=authority -addext keyUsage=keyCertSign -keyout ca.key -out ca.pem",
        "-subj /CN=server -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
        " -addext subjectAltName=DNS:a.test,IP:127.0.0.1 -keyout server.key -out server.pem",
    ):
        subprocess.run(f"{_NEW} {options}".split(), cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem", folder / "server.key")
    return Authority(str(folder / "ca.pem"), context)
