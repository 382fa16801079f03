"""Bulk work gives way to dispatch when they share a machine."""

import os
from contextlib import suppress
from pathlib import Path

NICENESS = 10
"""About a tenth of a rival's share. With less, a close that holds the market's lock would be slow to let it go."""


def give_way() -> None:
    """For this process and those that it starts. It still has every core that nothing else wants."""
    if not hasattr(os, "nice"):
        return
    os.nice(max(0, NICENESS - os.nice(0)))
    if os.getsid(0) == os.getpid():
        # Linux may share time between sessions first (see autogroup in sched(7)), and this one holds nothing else.
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(NICENESS))
