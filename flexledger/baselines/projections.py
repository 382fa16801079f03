from collections.abc import Sequence
from typing import Any

import msgspec

from flexledger.baselines import events
from flexledger.baselines.events import BaselineSet
from flexledger.baselines.models import (
    AccuracyReport,
    Assignment,
    Baseline,
    Nomination,
    Override,
    Profile,
    Review,
    Version,
)
from flexledger.baselines.recipes import as_series
from flexledger.core.calendar import from_minute, to_minute
from flexledger.core.packing import pack
from flexledger.core.series import Run
from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.schema import Recorded


@projects(BaselineSet)
def add_baselines(records: Sequence[Recorded[BaselineSet]]) -> None:
    rows = []
    for record in records:
        for index, given in enumerate(record.event.runs):
            run = Run.of(to_minute(given.starts_at), given.minutes, given.watts)
            rows.append(
                Baseline(
                    id=child_id(record.position, index),
                    provider_id=record.event.provider_id,
                    unit_id=record.event.unit_id,
                    source=record.event.source,
                    starts_at=given.starts_at,
                    ends_at=from_minute(run.end),
                    minutes=run.minutes,
                    watts=pack(run.watts),
                    position=record.position,
                )
            )
    Baseline.objects.insert(rows)


def _columns(record: Recorded[Any], *left_out: str) -> dict[str, Any]:
    values = msgspec.structs.asdict(record.event)
    return {"id": record.position, **{name: value for name, value in values.items() if name not in left_out}}


@projects(events.BaselineCalculated)
def add_versions(records: Sequence[Recorded[events.BaselineCalculated]]) -> None:
    Version.objects.insert(
        Version(
            **_columns(r, "replaces", "market_position", "parts", "runs", "assets_left_out"),
            methods=", ".join(dict.fromkeys(method for part in r.event.parts for method in part.recipe.methods)),
            runs=msgspec.to_builtins(r.event.runs),
            is_missing=any(part.cause for part in r.event.parts),
            cause="; ".join(dict.fromkeys(part.cause for part in r.event.parts if part.cause)),
            calculated_at=r.recorded_at,
        )
        for r in records
    )
    replaced = (Version(id=r.event.replaces, superseded_by=r.position) for r in records if r.event.replaces)
    Version.objects.overwrite(replaced, "superseded_by")


@projects_each(events.BaselineOverridden)
def add_override(event: events.BaselineOverridden, record: Recorded) -> None:
    runs = as_series(event.runs).runs
    Override.objects.create(
        **_columns(record, "runs"),
        runs=msgspec.to_builtins(event.runs),
        starts_at=from_minute(runs[0].start),
        ends_at=from_minute(runs[-1].end),
        set_at=record.recorded_at,
    )


@projects_each(events.OverrideWithdrawn)
def withdraw_override(event: events.OverrideWithdrawn, record: Recorded) -> None:
    Override.objects.filter(id=event.override_id).update(withdrawn_by=record.position, withdrawal=event.reason)


@projects(events.MethodAssigned)
def add_assignments(records: Sequence[Recorded[events.MethodAssigned]]) -> None:
    Assignment.objects.insert(Assignment(**_columns(r), assigned_at=r.recorded_at) for r in records)


@projects(events.ProfileLoaded)
def add_profiles(records: Sequence[Recorded[events.ProfileLoaded]]) -> None:
    Profile.objects.insert(Profile(**_columns(r), loaded_at=r.recorded_at) for r in records)


@projects_each(events.BaselineNominated)
def add_nomination(event: events.BaselineNominated, record: Recorded) -> None:
    terms = msgspec.to_builtins(event.terms)
    Nomination.objects.create(**_columns(record, "terms"), stored_terms=terms, submitted_at=record.recorded_at)


@projects(events.AccuracyMeasured)
def add_reports(records: Sequence[Recorded[events.AccuracyMeasured]]) -> None:
    AccuracyReport.objects.insert(
        AccuracyReport(**_columns(r, "market_position", "readings_position"), measured_at=r.recorded_at)
        for r in records
    )


@projects(events.ReviewOpened)
def open_reviews(records: Sequence[Recorded[events.ReviewOpened]]) -> None:
    Review.objects.insert(
        Review(
            **_columns(r, "in_force", "proposed"),
            in_force=msgspec.to_builtins(r.event.in_force),
            proposed=msgspec.to_builtins(r.event.proposed),
            opened_at=r.recorded_at,
        )
        for r in records
    )


@projects(events.ReviewClosed)
def close_reviews(records: Sequence[Recorded[events.ReviewClosed]]) -> None:
    rows = (
        Review(id=e.review_id, state=e.state, day=e.day, decision=e.decision, closed_at=at)
        for e, at in ((r.event, r.recorded_at) for r in records)
    )
    Review.objects.overwrite(rows, "state", "day", "decision", "closed_at")
