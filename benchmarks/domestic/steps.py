"""What is done inside the portal, by the operations that its doors, scheduler and workers call.

One process does it all, and runs each job as soon as it is queued. It must start Django before it imports this.
"""

import io
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from django.core.management import call_command
from django.utils import timezone

from benchmarks.domestic.month import PROVIDER
from flexledger.baselines.operations.due_refreshes import queue_refreshes
from flexledger.baselines.operations.methods import MethodAssignment, assign_method
from flexledger.core.calendar import Month
from flexledger.core.files import MIB
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Job
from flexledger.metering.models import Upload
from flexledger.metering.operations.uploads import MeterFile, receive_upload
from flexledger.portal.book import import_book
from flexledger.registry.models import Unit
from flexledger.registry.operations.asset_upload import submit_assets
from flexledger.registry.queries import provider
from flexledger.settlement.operations.close import start_close
from flexledger.settlement.queries.statements import latest_statements
from flexledger.trades.operations.fleets import change_fleet

STAFF = Actor.command("benchmark")


def _sender() -> Actor:
    return Actor.api_key("benchmark", provider_id=provider(PROVIDER).id)


def _work() -> None:
    while job := Job.objects.filter(state=Job.State.WAITING).order_by("id").first():
        jobs.wait_for(job.run)


def set_up(book: dict[str, Any], first_date: date, folder: Path) -> None:
    import_book(document={"zones": [{"ref": "Z"}]}, by=STAFF, now=timezone.now())
    (postcodes := folder / "postcodes.csv").write_text("Postcode,HV CMZ Code,LV CMZ Code\nEX1 1AA,Z,\n")
    call_command("import_postcodes", postcodes, stdout=io.StringIO(), stderr=io.StringIO())
    import_book(document=book, by=STAFF, now=timezone.now())
    assignment = MethodAssignment(method="recent-history", from_date=first_date, reason="The homes have history")
    for unit in Unit.objects.all():
        assign_method(unit=unit, assignment=assignment, by=STAFF, now=timezone.now())
    follow()


def replace_homes(assets: list[dict[str, Any]], changes: list[dict[str, str]]) -> None:
    for operation, rows in ((submit_assets, assets), (change_fleet, changes)):
        records = [(f"row {number}", row) for number, row in enumerate(rows, 1)]
        operation(provider=provider(PROVIDER), records=records, by=_sender(), now=timezone.now())


def send(paths: list[Path]) -> int:
    """Gives the number of readings that were stored."""
    stored = 0
    for path in paths:
        with path.open("rb") as file:
            sent = MeterFile(name=path.name, content=iter(partial(file.read, MIB), b""), given={"positive": "import"})
            upload = receive_upload(provider_id=provider(PROVIDER).id, sent=sent, by=_sender(), now=timezone.now())
        _work()
        upload.refresh_from_db()
        if upload.state != Upload.State.DONE:
            raise RuntimeError(f"{path.name} was not stored: {upload.result}")
        stored += upload.result["stored"]
    return stored


def follow() -> None:
    """One turn of the scheduler's look at baselines, and the jobs that it queues."""
    queue_refreshes(now=timezone.now())
    _work()


def close(month: str) -> int:
    """Gives the statement's pence."""
    jobs.wait_for(start_close(month=Month.parse(month), by=STAFF, now=timezone.now()))
    return sum(statement.total_pence for statement in latest_statements(Month.parse(month)))
