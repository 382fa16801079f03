"""Checking a statement's evidence as a provider would, with the offline commands."""

import io
import json
import zipfile

from django.core.management import call_command

AMOUNTS = ("availability", "utilisation", "total")


def unpacked(answer, folder):
    assert (answer.status_code, answer["Content-Type"]) == (200, "application/zip")
    zipfile.ZipFile(io.BytesIO(answer.content)).extractall(folder)
    return json.loads((folder / "manifest.json").read_text())


def offline(command, path):
    call_command(command, path, "--json", stdout=(out := io.StringIO()))
    return json.loads(out.getvalue())


def assert_reproduces(manifest, folder):
    for award in (each for each in manifest["awards"] if "file" in each):
        again = offline("settle", folder / award["file"])
        assert [again[name] for name in AMOUNTS] == [award[name] for name in AMOUNTS]
