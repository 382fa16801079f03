from datetime import timedelta
from random import Random

from django.db import connection
from django.utils import timezone

from flexledger.registry.models import AssetVersion, Membership, Unit
from flexledger.registry.queries.units import members_at, members_during


def test_a_period_is_read_in_one_query_and_agrees_with_each_of_its_instants(traders, django_assert_num_queries):
    """Stays and versions are given random bounds: before the period, on its edges, inside it and after it."""
    random, start, ids = Random(1), timezone.now(), list(Unit.objects.values_list("id", flat=True))
    hours = [start + timedelta(hours=hour) for hour in range(-1, 6)]
    end, changes = hours[5], 0
    for _ in range(25):
        with connection.cursor() as cursor:
            for model, first in ((Membership, "starts_at"), (AssetVersion, "effective_at")):
                for key in model.objects.values_list("id", flat=True):
                    bounds = random.choice(hours[:4]), random.choice([None, None, *hours])
                    cursor.execute(
                        f"UPDATE {model._meta.db_table} SET {first} = %s, ends_at = %s WHERE id = %s",
                        [*map(connection.ops.adapt_datetimefield_value, bounds), key],
                    )
        with django_assert_num_queries(1):
            stages = dict(members_during(ids, start, end))
        assert all(start <= at < end for at in stages)
        for at in hours[1:5]:
            expected = members_at(ids, at)
            assert stages[max(each for each in stages if each <= at)] == {key: expected[key] for key in ids}
        assert dict(members_during(ids, start, hours[0])) == {start: stages[start]}
        changes += len(stages) - 1
    assert changes > 10
