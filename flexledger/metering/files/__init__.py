"""Meter files with one reading a row. Nothing here touches the database."""

from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.reader import read_file

__all__ = ["Conventions", "read_file"]
