"""The compose file's own commands, health checks and environment, as plain processes on the test's servers."""

import re
import secrets
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import yaml

from tests.journeys.conftest import ROOT

DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
HOST = "flex.example"


def filled_in_example():
    """As the manual tells an operator to fill it in."""
    lines = re.findall(r"^(\w+)=(.*)$", (DOCKER / "env.example").read_text(), re.MULTILINE)
    return {name: value or secrets.token_hex(32) for name, value in lines} | {"FLEXLEDGER_URL": f"https://{HOST}"}


def image_environment():
    return dict(re.findall(r"^ENV (FLEXLEDGER_\w+)=(.*)$", DOCKERFILE, re.MULTILINE))


class Stack:
    """Only the addresses differ: each host and port in the file gives way to one that this test run owns."""

    def __init__(self, portal, **more):
        self.portal, self.given, self.running = portal, filled_in_example() | more, {}
        self.servers = {"postgres": portal.env["DATABASE_URL"], "redis": portal.env["REDIS_URL"]}
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        ports = {name: str(urlsplit(url).port) for name, url in self.servers.items()}
        self.words = {"0.0.0.0": "127.0.0.1", "8000": str(self.port), "5432": ports["postgres"], "6379": ports["redis"]}
        self.usual = {name: value for name, value in portal.env.items() if name not in ("DATABASE_URL", "REDIS_URL")}

    def environment(self, name):
        values = image_environment() | (self.given if SERVICES[name].get("env_file") == ".env" else {})
        for variable, template in SERVICES[name].get("environment", {}).items():
            value = re.sub(r"\$\{(\w+)[^}]*\}", lambda found: self.given[found[1]], template)
            is_server = variable in ("DATABASE_URL", "REDIS_URL")
            values[variable] = self.servers[urlsplit(value).hostname] if is_server else value
        return self.usual | values

    def start(self, name):
        program, *arguments = SERVICES[name]["command"]
        assert program == "flexledger"
        self.portal.env = self.environment(name)
        self.running[name] = self.portal.start(*(self.words.get(word, word) for word in arguments))
        return self.running[name]

    def is_healthy(self, name):
        form, program, *arguments = SERVICES[name]["healthcheck"]["test"]
        assert form == "CMD"
        # A check that named no port would go to the program's usual one, which is not ours.
        assert name in ("dispatch", "batch", "beat") or {"8000", "5432", "6379"} & set(arguments)
        command = [sys.executable if program == "python" else program, *(self.words.get(w, w) for w in arguments)]
        done = subprocess.run(command, env=self.environment(name), cwd=ROOT, capture_output=True, text=True, timeout=60)
        assert "Traceback" not in done.stderr
        return done.returncode == 0

    def output(self):
        return {name: process.output() for name, process in self.running.items()}
