from datetime import UTC, datetime

import pytest

from tests.access.people import Person, create_admin


@pytest.fixture
def clock(time_machine):
    time_machine.move_to(datetime(2026, 1, 5, 9, tzinfo=UTC), tick=False)
    return time_machine


@pytest.fixture
def chief(db, clock, settings):
    """The first administrator of a portal in production, signed in a minute ago."""
    settings.PRODUCTION = True
    person = Person("chief")
    person.accept(create_admin("chief", "--email", "chief@dno.example"))
    clock.shift(60)
    return person
