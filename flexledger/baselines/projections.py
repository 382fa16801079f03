from collections.abc import Sequence

from flexledger.baselines.events import BaselineSet
from flexledger.baselines.models import Baseline
from flexledger.core.calendar import from_minute, to_minute
from flexledger.core.packing import pack
from flexledger.core.series import Run
from flexledger.eventlog.readmodels import child_id, projects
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
