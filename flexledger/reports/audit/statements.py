"""Checking that results add up to statements, and that the read models of both say what their events do."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.money import pounds
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events.statements import AwardHeld, AwardSettled, StatementIssued
from flexledger.settlement.models import AwardResult, Statement

Fact = AwardSettled | AwardHeld | StatementIssued
Finding = tuple[int, str]
"""The position of the event that it concerns, and the cause."""

_AMOUNTS = ("availability_pence", "utilisation_pence")


def _figures(event: Fact) -> dict[str, Any]:
    if isinstance(event, AwardHeld):
        return {**dict.fromkeys(_AMOUNTS, 0), "missing_minutes": 0}
    parts = event.lines if isinstance(event, AwardSettled) else [event]
    missing = sum(part.missing_minutes for part in parts)
    return {**{name: getattr(event, name) for name in _AMOUNTS}, "missing_minutes": missing}


def _shown(name: str, value: Any) -> str:
    return pounds(value) if name in _AMOUNTS and isinstance(value, int) else str(value)


def _words(name: str) -> str:
    return name.removesuffix("_pence").replace("_", " ")


def check_statements(records: Sequence[Recorded[Fact]]) -> Iterator[Finding]:
    """Each must be made of exactly the results that stood when it was issued."""
    standing: dict[int, dict[int, Recorded[Fact]]] = defaultdict(dict)
    versions: dict[int, int] = defaultdict(int)
    for record in records:
        event = record.event
        if not isinstance(event, StatementIssued):
            standing[event.provider_id][event.award_id] = record
            continue
        results = standing[event.provider_id].values()
        versions[event.provider_id] += 1
        if event.version != versions[event.provider_id]:
            yield record.position, f"it should be version {versions[event.provider_id]}"
        if sorted(event.results) != sorted(result.position for result in results):
            yield record.position, "it does not list exactly the results that stood when it was issued"
        if event.held_awards != (held := sum(isinstance(result.event, AwardHeld) for result in results)):
            yield record.position, f"it counts {event.held_awards} held awards, but has {held}"
        parts = [_figures(result.event) for result in results]
        for name, total in _figures(event).items():
            if total != (added := sum(part[name] for part in parts)):
                cause = f"its {_words(name)} is {_shown(name, total)}, but its results add up to {_shown(name, added)}"
                yield record.position, cause


def _expected_rows(records: Sequence[Recorded[Fact]]) -> dict[int, dict[str, Any]]:
    rows: dict[int, dict[str, Any]] = {}
    latest: dict[tuple[int, int | None], dict[str, Any]] = {}
    for record in records:
        event = record.event
        names = ["provider_id", "market_position", "readings_position"]
        names += ["version", "held_awards"] if isinstance(event, StatementIssued) else ["award_id"]
        row = {name: getattr(event, name) for name in names} | _figures(event) | {"superseded_by": None}
        if not isinstance(event, StatementIssued):
            row["hold_code"] = event.code if isinstance(event, AwardHeld) else ""
        if previous := latest.get(key := (event.provider_id, row.get("award_id"))):
            previous["superseded_by"] = record.position
        rows[record.position] = latest[key] = row
    return rows


def check_read_models(records: Sequence[Recorded[Fact]], month: Month) -> Iterator[Finding]:
    expected, found = _expected_rows(records), set()
    for model in (AwardResult, Statement):
        rows: Iterable[Any] = model.objects.filter(month=str(month)).values()
        for stored in rows:
            position = stored["id"]
            if not expected.get(position, {"absent": None}).keys() <= stored.keys():
                yield position, f"the read models hold {model._meta.verbose_name} {position}, which the log does not"
                continue
            found.add(position)
            for name, value in expected[position].items():
                if stored[name] != value:
                    ours, theirs = _shown(name, stored[name]), _shown(name, value)
                    yield position, f"the read models give its {_words(name)} as {ours}, not {theirs}; run rebuild"
    yield from ((position, "the read models lack it; run rebuild") for position in expected.keys() - found)
