from collections.abc import Sequence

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
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, as_json, changes_row, field, row_of, store_row
from flexledger.eventlog.schema import Recorded

changes_row(events.OverrideWithdrawn, Override, "override_id", withdrawn_by=POSITION, withdrawal=field("reason"))
adds_row(events.MethodAssigned, Assignment, id=POSITION, assigned_at=RECORDED_AT)
adds_row(events.ProfileLoaded, Profile, id=POSITION, loaded_at=RECORDED_AT)
adds_row(events.BaselineNominated, Nomination, id=POSITION, stored_terms=as_json("terms"), submitted_at=RECORDED_AT)
adds_row(events.AccuracyMeasured, AccuracyReport, id=POSITION, measured_at=RECORDED_AT)
adds_row(
    events.ReviewOpened,
    Review,
    id=POSITION,
    in_force=as_json("in_force"),
    proposed=as_json("proposed"),
    opened_at=RECORDED_AT,
)
changes_row(events.ReviewClosed, Review, "review_id", "state", "day", "decision", closed_at=RECORDED_AT)


@projects(BaselineSet)
def add_baselines(records: Sequence[Recorded[BaselineSet]]) -> None:
    rows = []
    for record in records:
        for index, given in enumerate(record.event.runs):
            run = Run.of(to_minute(given.starts_at), given.minutes, given.watts)
            rows.append(
                row_of(
                    Baseline,
                    record.event,
                    id=child_id(record.position, index),
                    starts_at=given.starts_at,
                    ends_at=from_minute(run.end),
                    minutes=run.minutes,
                    watts=pack(run.watts),
                    position=record.position,
                )
            )
    Baseline.objects.insert(rows)


@projects(events.BaselineCalculated)
def add_versions(records: Sequence[Recorded[events.BaselineCalculated]]) -> None:
    Version.objects.insert(
        row_of(
            Version,
            r.event,
            id=r.position,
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
    store_row(
        Override,
        event,
        id=record.position,
        runs=msgspec.to_builtins(event.runs),
        starts_at=from_minute(runs[0].start),
        ends_at=from_minute(runs[-1].end),
        set_at=record.recorded_at,
    )
