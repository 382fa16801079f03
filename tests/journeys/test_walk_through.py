"""Runs the shell commands of docs/tutorial/first-hour.md against a server, and plays the operator between sections."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from flexledger.registry.models import UnitChange
from tests import live
from tests.gateway import Api, opportunity

ROOT = Path(__file__).parents[2]


def holds(answer, shown):
    """The page leaves fields out."""
    if isinstance(shown, dict):
        return all(name in answer and holds(answer[name], value) for name, value in shown.items())
    if isinstance(shown, list):
        return len(answer) == len(shown) and all(map(holds, answer, shown))
    return answer == shown


def documents_in(text):
    while text := text.lstrip():
        document, end = json.JSONDecoder().raw_decode(text)
        yield document
        text = text[end:]


class Shell:
    """Each block has a process of its own, which starts with the functions and variables that the last one left."""

    def __init__(self, folder, **variables):
        self.folder, self.env = folder, {"PATH": os.environ["PATH"], "FLEXLEDGER_HOME": str(folder), **variables}
        command = shlex.join([sys.executable, str(ROOT / "manage.py")])
        (folder / "state").write_text(f'flexledger() {{ {command} "$@"; }}')

    def run(self, block):
        script = f"set -aeo pipefail; . ./state\n{block}\n{{ declare -f; export -p; }} > state"
        done = subprocess.run(
            ["bash", "-c", script], cwd=self.folder, env=self.env, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr
        return list(documents_in(done.stdout))


def operators_part(gateway):
    def admit():
        gateway.approve_change(UnitChange.objects.get().unit.ref)
        gateway.offer(opportunity("APRIL"))
        gateway.at("2026-03-01 12:00")

    def call():
        gateway.confirm("APRIL")
        control = live.Live(gateway.clock)
        control.at("16:30")
        control.operator = live.operator_of(gateway.staff)
        control.dispatch("1", "17:00", "17:30", zone="DYN")

    return {
        "Register an asset and a unit": lambda: gateway.award_contract(Api("acme", "")),
        "Send readings": admit,
        "Take a dispatch": call,
        "Meter the event": lambda: gateway.at("2026-04-07 17:35"),
        "Check your statement": lambda: gateway.beat("2026-05-01 06:00"),
    }


@pytest.mark.once
def test_a_provider_who_follows_the_page_gets_the_answers_that_it_shows(committed_db, live_server, gateway, tmp_path):
    shell = Shell(tmp_path, PORTAL=live_server.url, LINK=live_server.url + gateway.request_account("acme"))
    waiting, page = operators_part(gateway), (ROOT / "docs/tutorial/first-hour.md").read_text()
    for title, section in re.findall(r"^## \d+\. (.+?)\n(.*?)(?=^## |\Z)", page, re.DOTALL | re.MULTILINE):
        waiting.pop(title, lambda: None)()
        for block, shown in re.findall(r"```sh\n(.*?)```(?:\s*```json\n(.*?)```)?", section, re.DOTALL):
            answers = shell.run(block)
            if shown:
                last = answers.pop()
                assert holds(last, json.loads(shown)), (block, last, answers)
            assert not [answer for answer in answers if "code" in answer], block
    assert not waiting
