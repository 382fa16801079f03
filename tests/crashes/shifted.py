"""The `flexledger` command, with its clock shifted by the seconds in the file that its first argument names."""

import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import django.utils.timezone

from flexledger.portal.cli import main

if __name__ == "__main__":
    offset = Path(sys.argv.pop(1))
    django.utils.timezone.now = lambda: datetime.fromtimestamp(time.time() + float(offset.read_text()), UTC)
    main()
