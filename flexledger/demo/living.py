"""The sample providers, while the demo serves."""

import logging
import threading
import time

from django.db import close_old_connections
from django.utils import timezone

from flexledger.core.calendar import to_minute
from flexledger.demo import control, meters

_POLL_SECONDS = 3

logger = logging.getLogger(__name__)


def _live() -> None:
    metered = 0
    while True:
        try:
            control.answer(now=timezone.now())
            if (minute := to_minute(now := timezone.now())) != metered:
                metered = minute
                meters.send(now=now)
        except Exception:
            logger.exception("The sample providers missed a turn")
            close_old_connections()
        time.sleep(_POLL_SECONDS)


def keep_alive() -> None:
    """Until the process ends, they acknowledge their signals, deliver, and send each minute's readings."""
    threading.Thread(target=_live, name="sample providers", daemon=True).start()
