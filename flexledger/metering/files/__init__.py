"""Meter files, as providers hold them. Nothing here touches the database.

`reader.read_file` takes a file through four steps. Each is a package, and imports only those before it.

1. `columns` finds the header, and gives each column a `Role`: as the uploader names it, or by its heading and cells.
2. `rows` reads the body, and says whose each value is, what it measures, and whether a flag disowns it.
3. `times` gives each value its start and length, as a row has a time, a numbered half hour or a whole day.
4. `watts` makes each meter's readings: it converts, takes differences of totals, nets, and makes half hours.

What a file leaves unsaid comes from the uploader's `Conventions`, or the file is refused with the option to give.
A row that is bad is marked on a `Screen`, and later steps pass over it.
"""

from flexledger.metering.files.columns.header import ColumnsUnclear
from flexledger.metering.files.conventions import Conventions, parse_meter_point
from flexledger.metering.files.reader import read_file
from flexledger.metering.files.roles import Role
from flexledger.metering.files.watts.totals import Rating, Ratings

__all__ = ["ColumnsUnclear", "Conventions", "Rating", "Ratings", "Role", "parse_meter_point", "read_file"]
