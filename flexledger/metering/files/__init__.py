"""Meter files, as providers hold them. Nothing here touches the database."""

from flexledger.metering.files.conventions import Conventions, parse_meter_point
from flexledger.metering.files.header import ColumnsUnclear
from flexledger.metering.files.reader import read_file
from flexledger.metering.files.roles import Role

__all__ = ["ColumnsUnclear", "Conventions", "Role", "parse_meter_point", "read_file"]
