"""Small settlement cases to vary."""

from datetime import UTC, datetime

from flexledger.rules.formats.case import read_case
from flexledger.rules.formats.result import write_settlement
from flexledger.rules.payments.settling import settle

START, END = "2023-07-03T16:00:00Z", "2023-07-03T17:00:00Z"


def instant(minute):
    return datetime.fromtimestamp(minute * 60, UTC).isoformat()


def run(*mw, minutes=60, start=START):
    return [{"start": start, "minutes": minutes, "mw": list(mw)}]


def event(**changes):
    return {"start": START, "end": END, "dispatched_mw": "1", "price": "100", **changes}


def window(**changes):
    return {"start": START, "end": END, "capacity_mw": "1", "price": "10", **changes}


def unit(ref="A", baseline=None, metered=None):
    return {"ref": ref, "baseline": run("0") if baseline is None else baseline, "metered": metered or []}


def case(**changes):
    """One hour of 1 MW at £100/MWh, delivered in full."""
    return {"scheme": "ena-2024", "month": "2023-07", "events": [event()], "units": [unit(metered=run("1"))], **changes}


def result(document):
    return write_settlement(settle(read_case(document)))
