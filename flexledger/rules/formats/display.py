"""Lines and their working as people read them, for the terminal and the admin alike."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from itertools import groupby

from flexledger.core.calendar import london_text
from flexledger.core.text import table
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.payments.result import WorkingRow

Grid = tuple[list[str], list[list[str]]]
"""A header and rows."""

_HEADINGS = {
    "part": "Part",
    "start": "From",
    "end": "To",
    "minutes": "Minutes",
    "price": "Price £",
    "capacity_mw": "Capacity MW",
    "dispatched_mw": "Dispatched MW",
    "paid_mw": "Paid MW",
    "instructed_mw": "Instructed MW",
    "baseline_mw": "Baseline MW",
    "metered_mw": "Metered MW",
    "delivered_mw": "Delivered MW",
    "instructed_mwh": "Instructed MWh",
    "delivered_mwh": "Delivered MWh",
    "shortfall_mwh": "Short MWh",
    "raised_mwh": "Raised MWh",
    "delivery": "Delivery",
    "rounded_delivery": "Rounded",
    "multiplier": "Multiplier",
    "share": "Paid",
    "event_factor": "Event factor",
    "unavailable_minutes": "Unavailable min",
    "reduced_minutes": "Min on lesser capacity",
    "borrowed_from": "Borrows weeks of",
    "week_factor": "Week factor",
    "weight": "Weight",
    "factor": "Factor",
    "factor_missing_minutes": "Missing min in factor",
    "missing_minutes": "Missing min",
    "silent_share": "Silent",
    "estimated_minutes": "Estimated min",
    "before_factor": "Before factor £",
    "amount": "Amount £",
    "is_baseline_peak": "Baseline peak",
    "is_metered_peak": "Metered peak",
    "missing": "No reading from",
    "is_estimated": "Estimated",
}
_PERCENTAGES = {
    "delivery",
    "rounded_delivery",
    "multiplier",
    "share",
    "event_factor",
    "week_factor",
    "weight",
    "factor",
    "silent_share",
}
_LINE_COLUMNS = [name for name in _HEADINGS if name in LineDocument.__struct_fields__ and name != "end"]


def percentage(ratio: str) -> str:
    """Every digit of the document is kept: 94.9999% must not be shown as 95%, on the other side of the knee."""
    return f"{Decimal(ratio).scaleb(2).normalize():f}%"


def _cell(name: str, value: object) -> str:
    if value is None or value is False:
        return ""
    if value is True:
        return "yes"
    if isinstance(value, list):
        return ", ".join(value)
    if name in ("start", "end"):
        return london_text(datetime.fromisoformat(str(value)))
    if name in _PERCENTAGES:
        return percentage(str(value))
    return str(value)


def lines_table(lines: Sequence[LineDocument]) -> Grid:
    names = [name for name in _LINE_COLUMNS if any(getattr(line, name) is not None for line in lines)]
    return [_HEADINGS[name] for name in names], [[_cell(n, getattr(line, n)) for n in names] for line in lines]


def working_table(rows: Sequence[WorkingRow]) -> Grid:
    return [_HEADINGS[name] for name in rows[0]], [[_cell(*item) for item in row.items()] for row in rows]


def tables_by_kind(lines: Sequence[LineDocument]) -> dict[str, Grid]:
    """Availability and utilisation have few columns in common."""
    return {kind: lines_table(list(alike)) for kind, alike in groupby(lines, key=lambda line: line.kind)}


def lines_text(lines: Sequence[LineDocument]) -> str:
    tables = [f"{kind.capitalize()}\n{table(*found)}" for kind, found in tables_by_kind(lines).items()]
    return "\n\n".join(tables) or "Nothing is payable in this month."
