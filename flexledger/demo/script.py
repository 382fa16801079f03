"""Playing the past: each step is given its own time as `now`, and so are the jobs that it queues."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial

from django.db import transaction

from flexledger.core.calendar import london_at, london_date
from flexledger.core.errors import Refusal
from flexledger.eventlog.jobs import URGENT, queue
from flexledger.eventlog.models import Job

Step = Callable[..., object]


@dataclass
class Script:
    since: datetime
    """All up to this instant has been played."""
    now: datetime
    is_first: bool
    _steps: list[tuple[datetime, Step]] = field(default_factory=list)

    @property
    def today(self) -> date:
        return london_date(self.now)

    def days_ago(self, days: int, hour: int) -> datetime:
        return london_at(self.today - timedelta(days=days), hour * 60)

    def days(self) -> Iterator[date]:
        """Those that are still to play, and the next two, for which today may give notice."""
        first = london_date(self.since)
        return (first + timedelta(days=offset) for offset in range((self.today - first).days + 3))

    def at(self, when: datetime, step: Step, /, **arguments: object) -> None:
        """Nothing happens if that time has been played already, or is still to come."""
        if self.since < when <= self.now:
            self._steps.append((when, partial(step, **arguments)))

    def near(self, when: datetime, step: Step, /, **arguments: object) -> None:
        """It happens in any case, as near to that time as it can."""
        self._steps.append((min(max(when, self.since), self.now), partial(step, **arguments)))

    def play(self) -> None:
        """In order of time, and then in the order given."""
        for when, step in sorted(self._steps, key=lambda each: each[0]):
            try:
                with transaction.atomic():
                    step(now=when)
            except Refusal:
                # A visitor may since have suspended the provider, say, or cancelled the trade.
                if self.is_first:
                    raise


def work(*, now: datetime) -> None:
    """Do the jobs that are due, as a worker would have done then. Those that reach outside are left to a real one."""
    while job := queue.claimable(now).exclude(queue=URGENT).order_by("id").first():
        queue.perform(job, now=now)
        Job.objects.filter(id=job.pk).update(state=Job.State.DONE, attempts=job.attempts + 1, finished_at=now)
