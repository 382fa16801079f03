"""What the API and the website share when a stranger asks for an account."""

import math
from typing import Any

from rest_framework.throttling import SimpleRateThrottle

from flexledger.access.lock_out import client_address
from flexledger.core.errors import TooMany

RECEIVED = "The operator will consider your request, and write to your contact."


class _FromOneAddress(SimpleRateThrottle):
    rate = "20/hour"

    def get_cache_key(self, request: Any, view: Any) -> str:
        return f"account-requests:{client_address(request)}"


def count(request: Any) -> None:
    """Refuse it if its address has asked too often, by either door."""
    if not (limit := _FromOneAddress()).allow_request(request, view=request):
        cause = "too many accounts have been asked for from your network in the last hour; try again later"
        raise TooMany(cause, wait_seconds=math.ceil(limit.wait() or 1))
