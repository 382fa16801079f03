from flexledger.interfaces.api import AnyAccept
from flexledger.registry.api import ProviderView


class FileView(ProviderView):
    """The route names its format, so a client that accepts only that format must not be refused."""

    content_negotiation_class = AnyAccept
