"""What is done inside the portal. Each function runs in a fresh process, which starts Django for itself."""

import io
import os
import time
from contextlib import nullcontext
from datetime import timedelta

import time_machine

from benchmarks.assets import contracted
from benchmarks.national import month
from flexledger.core.calendar import Span

SET_UP_AT = month.MONTH.starts_at - timedelta(days=30)
IMPORTED_AT = month.MONTH.ends_at + timedelta(minutes=30)
"""Before the month's closing day, so that it is closed as a live month is, and opens bills."""

_CLOCKS = {
    **dict.fromkeys(("import_postcodes", "import_assets"), SET_UP_AT),
    **dict.fromkeys(("import_book", "import_readings"), IMPORTED_AT),
}


def start(has_workers: bool = False) -> None:
    import django
    from django.core.management import get_commands, load_command_class

    from flexledger.portal import cli, home

    os.environ["DJANGO_SETTINGS_MODULE"] = "flexledger.portal.settings"
    if not has_workers:  # A command then does its own jobs at once.
        os.environ.pop("REDIS_URL", None)
    django.setup()
    home.prepare(migrate=True)
    for name, app in get_commands().items():
        if app.startswith("flexledger."):
            load_command_class(app, name)
    cli.start_collecting()


def run(commands: list[list[str]]) -> float:
    """The seconds that these commands took, one after another. Call `start` first."""
    from django.core.management import call_command

    started = time.perf_counter()
    for name, *arguments in commands:
        with time_machine.travel(_CLOCKS[name]) if name in _CLOCKS else nullcontext():
            call_command(name, *arguments, stdout=io.StringIO(), stderr=io.StringIO())
    return time.perf_counter() - started


def award_contracts() -> None:
    """A provider needs one before it may register assets."""
    start()
    with time_machine.travel(SET_UP_AT - timedelta(days=1)):
        for index in range(month.PROVIDERS):
            contracted(month.provider_ref(index))


def form_units() -> None:
    """Put each provider's assets into its units, and calculate their baselines as the workers do during a month.

    No import forms units, so this appends the events that a request and its approval would.
    """
    start()
    from flexledger.baselines.operations.refreshing import bring_up_to_date
    from flexledger.eventlog import log
    from flexledger.eventlog.actors import Actor
    from flexledger.registry.events import UnitChangeApproved, UnitChangeRequested
    from flexledger.registry.models import Asset, Unit
    from flexledger.settlement.queries.statements import award_ids_by_provider

    by, at, during = (
        Actor.command("benchmark"),
        month.MONTH.starts_at - timedelta(days=7),
        Span(month.MONTH.start, month.MONTH.end),
    )
    for owner, award_ids in award_ids_by_provider(month.MONTH).items():
        assets, units = (
            list(m.objects.owned_by(owner).order_by("id").values_list("id", flat=True)) for m in (Asset, Unit)
        )
        asked = [
            UnitChangeRequested(
                provider_id=owner, change_id=key, unit_id=key, add=assets[index :: len(units)], remove=[]
            )
            for index, key in enumerate(units)
        ]
        agreed = [
            UnitChangeApproved(provider_id=owner, change_id=key, effective_at=at, later_starts={}) for key in units
        ]
        with log.locked(log.MARKET):
            log.append([*asked, *agreed], by=by, at=at)
        bring_up_to_date(provider_id=owner, award_ids=award_ids, during=during, by=by, now=IMPORTED_AT)


def statements() -> dict[str, int]:
    """Each provider's pence."""
    start()
    from flexledger.settlement.queries.statements import latest_statements

    return {statement.provider.ref: statement.total_pence for statement in latest_statements(month.MONTH)}
