"""Small meter files in the layouts that providers hold, and a way to read them."""

import io
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import xlsxwriter

from flexledger.core.calendar import LONDON, format_instant
from flexledger.core.power import Quantity
from flexledger.metering.files import Conventions, read_file
from flexledger.metering.files.roles import parse_columns

NOW = datetime(2026, 6, 1, tzinfo=UTC)
MPAN, OTHER_MPAN, MPRN = "2200012345671", "2200012345680", "10012345678"
GMT = ZoneInfo("UTC")
HALF_HOUR = timedelta(minutes=30)
WIDE = {"quantity": Quantity.KWH, "positive": "import", "timezone": LONDON}

# The instant at which each London day starts, and its half hours.
SUMMER = datetime(2025, 7, 13, 23, tzinfo=UTC), 48
WINTER = datetime(2025, 1, 14, tzinfo=UTC), 48
SPRING = datetime(2025, 3, 30, tzinfo=UTC), 46
AUTUMN = datetime(2025, 10, 25, 23, tzinfo=UTC), 50

STARTS = [f"{n // 2:02d}:{n % 2 * 30:02d}" for n in range(48)]
ENDS = [*STARTS[1:], "00:00"]


def read(content, **given):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "meter.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if "columns" in given:
            given["columns"] = parse_columns(given["columns"])
        return read_file(path, Conventions(**given), now=NOW)


def rows(found):
    assert list(found.problems) == []
    return [
        (unit.ref, format_instant(start), unit.minutes, watts)
        for unit in found.units
        for start, watts in zip(unit.starts.tolist(), unit.watts.tolist(), strict=True)
    ]


def text(table, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in table)


def workbook(*sheets, **options):
    """Each cell keeps its own type: a number, a date, a time or text."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy hh:mm", "in_memory": True, **options}) as book:
        for table in sheets:
            sheet = book.add_worksheet()
            for number, row in enumerate(table):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


def kwh(period):
    """Eighths are exact in binary and in decimal."""
    return period / 8


def expected(ref, day):
    """Period n imports n/8 kWh, which is 250n W."""
    first, periods = day
    return [(ref, f"{first + HALF_HOUR * n:%Y-%m-%dT%H:%M:%SZ}", 30, -250 * (n + 1)) for n in range(periods)]


def layouts(day):
    """By name: the table for one day, the options that it needs, and whose it is."""
    first, periods = day
    slots = [(first + HALF_HOUR * n, first + HALF_HOUR * (n + 1), kwh(n + 1)) for n in range(periods)]
    values, date = [value for *_, value in slots], f"{first.astimezone(LONDON):%d/%m/%Y}"
    padded = values + [""] * (50 - periods)

    def clock(at, spelling):
        return at.astimezone(LONDON).strftime(spelling)

    nie = "%H:%M:%S %d/%m/%Y"
    titles = [["Stark report"], ["Company", "Acme"], ["From", date], ["To", date], [], ["Units", "kWh"], [], [], []]
    return {
        "own": (
            [["unit", "start", "kwh"], *(["A", start.isoformat(), -value] for start, _, value in slots)],
            {},
            "A",
        ),
        "nie": (
            [
                ["Sent Time", "Zone ID", "Flexible Unit ID", "Consumption Timestamp", "Consumption"],
                *(["09:00:00 01/12/2025", "Z1", "A", clock(start, nie), value] for start, _, value in slots),
            ],
            {"timezone": LONDON},
            "A",
        ),
        "flexible-power": (
            [["timestamp", "energy"], *([f"{end:%Y-%m-%d %H:%M:%S}", -value] for _, end, value in slots)],
            {"unit": "A", "quantity": Quantity.KWH, "positive": "export", "stamp": "end", "timezone": GMT}
            | {"readings": "interval"},  # Even steps from nothing, with nothing to say that they are intervals.
            "A",
        ),
        "octopus": (
            [
                ["Consumption (kWh)", " Estimated Cost Inc. Tax (p)", " Start", " End"],
                *([v, 9.5, *(" " + at.astimezone(LONDON).isoformat() for at in (a, b))] for a, b, v in slots),
            ],
            {"mpan": MPAN},
            MPAN,
        ),
        "n3rgy": (
            [["timestamp (UTC)", "energyConsumption (kWh)"], *([f"{b:%Y-%m-%d %H:%M}", v] for _, b, v in slots)],
            {"unit": "A"},
            "A",
        ),
        "bright": (
            [
                ["epochTimestamp", "kWh", "dateTime"],
                *([int(start.timestamp()), value, clock(start, "%Y-%m-%d %H:%M:%S")] for start, _, value in slots),
            ],
            {"mpan": MPAN, "positive": "import"},
            MPAN,
        ),
        "esb": (
            [
                ["MPRN", "Meter Serial Number", "Read Value", "Read Type", "Read Date and End Time"],
                *(
                    [int(MPRN), "0031", kw, f"Active {way} Interval (kW)", clock(end, "%d-%m-%Y %H:%M")]
                    for _, end, value in reversed(slots)
                    for way, kw in (("Import", 2 * value + 0.5), ("Export", 0.5))
                ),
            ],
            {},
            MPRN,
        ),
        "stark": (
            [
                *titles,
                ["Company Name", "Site Name", "Online Meter Name", "MPAN", "Meter ID", "Type", "Est", "Date", *ENDS],
                ["Acme", "Depot", "Main", int(MPAN), "E12", "kWh", "", date, *values],
            ],
            {"positive": "import", "timezone": LONDON},
            MPAN,
        ),
        "imserv": (
            [["Site Id", "Meter Number", "Data Type", "Reading Date", *STARTS], ["S1", "E12", "kWh", date, *values]],
            {"unit": "A", "positive": "import", "timezone": LONDON},
            "A",
        ),
        "imserv-flags": (
            [
                [
                    "Site Id",
                    "Meter Number",
                    "Data Type",
                    "Reading Date",
                    *(c for end in ENDS for c in (end, "DQ Flag")),
                ],
                [int(MPAN), "E12", "AI", date, *(cell for value in values for cell in (value, "A"))],
            ],
            {"quantity": Quantity.KWH, "timezone": LONDON},
            MPAN,
        ),
        "total-first": ([["MPAN", "Date", "Total", *range(1, 51)], [MPAN, date, sum(values), *padded]], WIDE, MPAN),
        "total-last": (
            [["MPAN", "Date", *(f"HH{n}" for n in range(1, 51)), "Total"], [MPAN, date, *padded, sum(values)]],
            WIDE,
            MPAN,
        ),
        "own-length": (
            [["MPAN", "Date", *(f"kWh_{n}" for n in range(1, 49)), "Total kWh"], [MPAN, date, *values, sum(values)]],
            {"positive": "import", "timezone": LONDON},
            MPAN,
        ),
        "elexon": (
            [
                ["MPAN", "Settlement Date", "Settlement Period", "kWh"],
                *([int(MPAN), date, n, value] for n, value in enumerate(values, 1)),
            ],
            {"positive": "import"},
            MPAN,
        ),
    }
