"""The parts of the OpenAPI description that belong to no one route: the introduction, tags, webhooks and examples."""

import json
from pathlib import Path
from typing import Any

from django.conf import settings

from flexledger.api.job_serializers import PREFER
from flexledger.registry.scopes import COVERS

_HERE = Path(__file__).parent
EXAMPLES = _HERE / "examples.json"
"""Real exchanges by operation id. tests/api/routes/test_description.py checks and records them."""

_TAGS = {
    "joining": "Ask for an account, and claim its first key",
    **{str(area): covers for area, covers in COVERS.items()},
    "feed": "Everything that has happened to your account, in order",
    "jobs": "The status and the answer of a request that was too large to answer at once",
    "operator": "For the operator's own control and network management systems",
}


def _with_null_types(node: Any) -> Any:
    """Schemas that are written by hand say `nullable`, which OpenAPI 3.1 spells as a type."""
    if isinstance(node, list):
        return [_with_null_types(each) for each in node]
    if not isinstance(node, dict):
        return node
    converted = {name: _with_null_types(value) for name, value in node.items() if name != "nullable"}
    if not node.get("nullable"):
        return converted
    if "type" in node:
        return converted | {"type": [node["type"], "null"]}
    return converted | {"oneOf": [*converted["oneOf"], {"type": "null"}]}


def _show(described: dict[str, Any], value: object) -> None:
    if media := next((each for kind, each in described.get("content", {}).items() if kind.endswith("json")), None):
        media.setdefault("examples", {"Example": {"value": value}})


def _add_examples(operation: dict[str, Any], example: dict[str, Any], errors: dict[str, Any], job: object) -> None:
    for parameter in operation.get("parameters", ()):
        if parameter["name"] in example.get("parameters", ()):
            parameter["example"] = example["parameters"][parameter["name"]]
    if isinstance(example.get("request"), str):
        operation["requestBody"]["content"]["text/csv"]["example"] = example["request"]
    elif "request" in example:
        _show(operation["requestBody"], example["request"])
    if "response" in example:
        _show(operation["responses"][str(example["status"])], example["response"])
    if any(parameter["name"] == PREFER for parameter in operation.get("parameters", ())):
        _show(operation["responses"]["202"], job)
    for status in errors.keys() & operation["responses"].keys():
        _show(operation["responses"][status], errors[status])


def complete(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    """A postprocessing hook of drf-spectacular's."""
    document: dict[str, Any] = _with_null_types(result)
    recorded = json.loads(EXAMPLES.read_text(encoding="utf-8"))
    used, job = set(), recorded["operations"].get("jobs_retrieve", {}).get("response")
    for methods in (*document["paths"].values(), *document["webhooks"].values()):
        for operation in methods.values():
            used.update(operation["tags"])
            errors = recorded["errors"] if "x-scopes" in operation else {}
            _add_examples(operation, recorded["operations"].get(operation["operationId"], {}), errors, job)
    for methods in document["webhooks"].values():
        methods["post"]["parameters"] = [
            {"name": name, "in": "header", "required": True, "description": text, "schema": {"type": "string"}}
            for name, text in _SIGNATURE.items()
        ]
    limits = ", ".join(f"`{name}` {f'{n:,}' if n else 'unlimited'}" for name, n in settings.RATE_LIMITS.items())
    introduction = (_HERE / "introduction.md").read_text(encoding="utf-8")
    document["info"]["description"] = introduction.replace("{limits}", limits)
    document["tags"] = [{"name": name, "description": text} for name, text in _TAGS.items() if name in used]
    return document


_SIGNATURE = {
    "webhook-id": "`signal_` and the signal's id. It is the same in every retry.",
    "webhook-timestamp": "When this attempt was made, in Unix seconds.",
    "webhook-signature": "As Standard Webhooks defines it. For a day after you rotate the secret there are two.",
}
