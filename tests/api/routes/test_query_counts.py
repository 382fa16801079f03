from collections import Counter

import pytest
from django.db import connection

from flexledger.background.kinds import Kind
from flexledger.baselines.models import Baseline
from flexledger.metering.models import AssetDay, UnitDay
from flexledger.settlement.models import Bill
from tests.api.routes.scene import owner_of
from tests.cloning import Cloner, tables

FEW, MANY = 10, 1_000
ONE_AT_A_TIME = (Baseline, Bill, UnitDay, AssetDay)
"""Their owner cannot have two for the same time."""
LEFT_OUT = {
    "operator-round-summary": "It checks each response again, so beyond a few it is a job.",
    **dict.fromkeys(
        (f"operator-return-{name}" for name in ("procurement", "detailed-results", "risk-of-conflict")),
        "It reads an auction or a batch of units at a time, to bound its memory, so beyond a few it is a job.",
    ),
    "sandbox": "A provider has two sandbox units, and only cloning could give it more.",
}


def cost(scene, call, rows):
    """Some lists are long from the start, so the page's size changes too."""
    queries, is_list = [], hasattr(call.match.func.view_class, "list")
    path = f"{call.path}{'&' if '?' in call.path else '?'}limit={min(rows // 5, 100)}" if is_list else call.path

    def note(execute, sql, *rest):
        queries.append(sql)
        return execute(sql, *rest)

    with connection.execute_wrapper(note):
        answer = owner_of(scene, call).get(f"/api/v1/{path}")
    assert answer.status_code == 200, (call, answer.text)
    return queries


def rows_of(scene, call):
    return call.sent_by(owner_of(scene, call)).renderer_context["view"].get_queryset().select_related(None)


def grow(cloner, north, lists, rows):
    """Each list gets rows, with relatives of their own if it can, and then North's records get more children."""
    for listed in lists:
        for distinct in (True, False):
            cloner.add(listed, rows - listed.count(), distinct=distinct)
    for model in tables():
        own = model._base_manager.filter(**({"provider": north} if hasattr(model, "provider") else {}))
        if (
            model not in ONE_AT_A_TIME
            and any(field.many_to_one for field in model._meta.concrete_fields)
            and own.exists()
        ):
            cloner.add(own, rows, distinct=False)


@pytest.mark.once
def test_each_list_and_record_makes_as_many_queries_with_a_thousand_rows_as_with_ten(scene, monkeypatch):
    monkeypatch.setattr(Kind, "is_large", lambda *_: False)  # A job calls the same view.
    calls = [call.prepared() for call in scene.calls if call.method == "get" and call.match.url_name not in LEFT_OUT]
    lists = {call: rows_of(scene, call) for call in calls if hasattr(call.match.func.view_class, "list")}
    cloner, faults = Cloner(), []
    grow(cloner, scene.north.record, lists.values(), FEW)
    few = [cost(scene, call, FEW) for call in calls]
    grow(cloner, scene.north.record, lists.values(), MANY)
    for call, before in zip(calls, few, strict=True):
        if len(after := cost(scene, call, MANY)) != len(before):
            [(most, _)] = Counter(after).most_common(1)
            faults.append(
                f"{call}: {len(before)} queries, then {len(after)}, most FROM {most.split(' FROM ')[-1][:150]}"
            )
    faults += [f"{call} has only {rows.count()} rows" for call, rows in lists.items() if rows.count() < MANY]
    assert not faults, "\n".join(faults)
