from collections import Counter

import pytest
from django.db import connection

from flexledger.baselines.models import Baseline
from flexledger.metering.models import AssetDay, UnitDay
from flexledger.registry.models import Provider
from flexledger.settlement.models import Bill
from tests.cloning import Cloner, tables
from tests.portal.routes.scene import owner_of

FEW, MANY = 10, 1_000
ONE_AT_A_TIME = (Baseline, Bill, UnitDay, AssetDay)
"""Their owner cannot have two for the same time."""


def cost(scene, call, rows):
    """Some lists are long from the start, so a page holds no more than a fifth of the rows asked for."""
    queries = []

    def note(execute, sql, *rest):
        queries.append(sql)
        return execute(sql, *rest)

    with connection.execute_wrapper(note):
        answer = owner_of(scene, call).get(f"/api/v1/{call.path}{'&' if '?' in call.path else '?'}limit={rows // 5}")
    assert answer.status_code == 200, (call, answer.text)
    return queries, answer


def grow(cloner, scene, rows):
    """Each of North's lists gets rows with relatives of their own, and then each of its records gets more children."""
    north = scene.north.record
    for distinct in (True, False):
        for model in tables():
            own = model._base_manager.all()
            own = own.filter(provider=north) if hasattr(model, "provider") else own
            has_parent = any(field.many_to_one for field in model._meta.concrete_fields)
            if model in scene.listed if distinct else has_parent and model not in ONE_AT_A_TIME and own.exists():
                cloner.add(own, rows, distinct=distinct)


def listed_model(scene, call):
    view = call.sent_by(owner_of(scene, call)).renderer_context["view"]
    return view.get_queryset().model


@pytest.mark.once
def test_each_list_and_record_makes_as_many_queries_with_a_thousand_rows_as_with_ten(scene):
    calls, cloner = [call.prepared() for call in scene.calls if call.method == "get"], Cloner()
    lists = [call for call in calls if hasattr(call.match.func.view_class, "list")]
    scene.listed = {listed_model(scene, call) for call in lists} - {Provider}
    grow(cloner, scene, FEW)
    few = [cost(scene, call, FEW)[0] for call in calls]
    grow(cloner, scene, MANY)
    faults = []
    for call, before in zip(calls, few, strict=True):
        after, answer = cost(scene, call, MANY)
        if len(after) != len(before):
            [(most, _)] = Counter(after).most_common(1)
            faults.append(
                f"{call}: {len(before)} queries, then {len(after)}, most FROM {most.split(' FROM ')[-1][:150]}"
            )
        if call in lists and len(answer.json()["results"]) <= FEW:
            faults.append(f"{call} did not grow")
    assert not faults, "\n".join(faults)
