from typing import Any

from rest_framework import negotiation
from rest_framework.request import Request

from flexledger.registry.api import ProviderView


class _AnyAccept(negotiation.DefaultContentNegotiation):
    def select_renderer(self, request: Request, renderers: Any, format_suffix: str | None = None) -> Any:
        return renderers[0], renderers[0].media_type


class FileView(ProviderView):
    """The route names its format, so a client that accepts only that format must not be refused."""

    content_negotiation_class = _AnyAccept
