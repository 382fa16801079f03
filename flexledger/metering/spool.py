"""A meter file that was handed in, while it is read or waits for a worker."""

from functools import partial

from flexledger.core.errors import TooLarge
from flexledger.core.files import MIB, check_size
from flexledger.eventlog import spool
from flexledger.metering.files import reader
from flexledger.metering.models import FileChunk

FORM_BYTES = MIB
"""What a form may add to its file."""


def refuse_if_too_large(size: int) -> None:
    try:
        check_size(size, max_bytes=reader.MAX_BYTES)
    except TooLarge as refusal:
        raise refusal.within("file") from None


on_disk = partial(spool.on_disk, check_size=refuse_if_too_large)

_files = spool.Store(FileChunk)
keep, kept, discard = _files.keep, _files.kept, _files.discard
