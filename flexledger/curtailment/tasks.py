from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.curtailment.operations import charges
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled

BY = Actor.system("curtailment")

advance_charges = scheduled("advance_charges", charges.advance_charges, by=BY)


@jobs.handler(charges.ASSESS)
def assess(*, constraint_id: int, month: str, now: datetime) -> None:
    charges.assess(constraint_id=constraint_id, month=Month.parse(month), by=BY, now=now)
