"""What is timed. Each function runs in a fresh process, and starts its clock when Django has started."""

import io
import os
import time
from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta

import time_machine

from benchmarks.assets import contracted
from benchmarks.national import month

IMPORTED_AT = month.MONTH.ends_at + timedelta(minutes=30)
"""Before the month's closing day, so that it is closed as a live month is, and opens bills."""


def start() -> None:
    import django
    from django.core.management import get_commands, load_command_class

    from flexledger.portal import cli, home

    os.environ["DJANGO_SETTINGS_MODULE"] = "flexledger.portal.settings"
    django.setup()
    home.prepare(migrate=True)
    for name, app in get_commands().items():
        if app.startswith("flexledger."):
            load_command_class(app, name)
    cli.start_collecting()


def run(commands: list[list[str]]) -> float:
    """The seconds that these commands took, one after another. Call `start` first."""
    from django.core.management import call_command

    clock: AbstractContextManager[object] = nullcontext()
    if commands[0][0].startswith("import_"):
        clock = time_machine.travel(IMPORTED_AT)
    with clock:
        started = time.perf_counter()
        for command in commands:
            call_command(*command, stdout=io.StringIO(), stderr=io.StringIO())
        return time.perf_counter() - started


def award_contracts() -> None:
    """A provider needs one before it may register assets."""
    start()
    with time_machine.travel(IMPORTED_AT - timedelta(days=60)):
        for index in range(month.PROVIDERS):
            contracted(month.provider_ref(index))


def statements() -> dict[str, int]:
    """Each provider's pence."""
    start()
    from flexledger.settlement.queries import latest_statements

    return {statement.provider.ref: statement.total_pence for statement in latest_statements(month.MONTH)}
