import io

import pytest
from django.core.management import call_command

from benchmarks.national import files, loop, month, steps
from flexledger.settlement.models import Bill
from flexledger.settlement.queries.statements import latest_statements

SIZE = month.Size(6)


@pytest.mark.once
def test_a_sample_of_the_national_month_is_paid_what_the_decimal_loop_says(db, tmp_path, time_machine):
    time_machine.move_to(steps.IMPORTED_AT)
    imports = [*files.write_network(tmp_path), *files.write_book(tmp_path, SIZE)]
    for command in [*imports, *files.write_readings(tmp_path, SIZE, "days"), ["close_month", str(month.MONTH)]]:
        call_command(*command, stdout=io.StringIO())
    _, owed = loop.pay(SIZE)
    assert {each.provider.ref: each.total_pence for each in latest_statements(month.MONTH)} == owed
    assert all(owed.values())
    assert Bill.objects.count() == len(owed) > 1
