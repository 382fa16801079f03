"""Meter files, as providers hold them. Nothing here touches the database."""

from flexledger.metering.files.conventions import Conventions, parse_meter_point
from flexledger.metering.files.reader import read_file

__all__ = ["Conventions", "parse_meter_point", "read_file"]
