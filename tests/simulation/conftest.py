import pytest
from django.db import connection


@pytest.fixture
def clock(committed_db, time_machine):
    yield time_machine
    connection.close()  # The run turned off its waiting for the disk.
