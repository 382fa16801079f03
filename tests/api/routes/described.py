import json
import re

import jsonschema
from django.test import Client


def described():
    return json.loads(Client().get("/api/schema/", {"format": "json"}).content)


def template_of(call):
    return "/" + re.sub(r"<\w+:(\w+)>", r"{\1}", call.match.route)


def operation_of(document, call):
    return document["paths"][template_of(call)][call.method]


def operations(document):
    return [each for part in ("paths", "webhooks") for methods in document[part].values() for each in methods.values()]


def _closed(node):
    """A field that the description leaves out is a fault too."""
    if isinstance(node, list):
        return [_closed(each) for each in node]
    if not isinstance(node, dict):
        return node
    return {name: _closed(value) for name, value in node.items()} | (
        {"additionalProperties": False} if "properties" in node else {}
    )


class Checker:
    def __init__(self, document):
        self.components = _closed(document["components"])

    def faults(self, value, schema):
        validator = jsonschema.Draft202012Validator({**_closed(schema), "components": self.components})
        return [f"{error.json_path}: {error.message[:200]}" for error in validator.iter_errors(value)]
