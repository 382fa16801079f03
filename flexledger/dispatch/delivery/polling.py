"""Whether there is a web server for providers to poll."""

from collections.abc import Callable

_checks: list[Callable[[], bool]] = []


def watch(is_down: Callable[[], bool]) -> None:
    """The portal's wiring gives this a check, since only that knows how the portal is served."""
    _checks.append(is_down)


def can_be_polled() -> bool:
    """Unless the web server is known to be down."""
    return not any(is_down() for is_down in _checks)
