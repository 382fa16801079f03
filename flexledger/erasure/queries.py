from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import Model, Q

from flexledger.core.errors import Problem, Unknown
from flexledger.core.text import count
from flexledger.erasure import copies
from flexledger.erasure.plans import Plan, Subject
from flexledger.erasure.quotations import Quotations
from flexledger.erasure.subjects import SUBJECTS
from flexledger.metering import holds

MOST_FOUND = 50
_POSITIONS_SHOWN = 20
_UNSHOWN = {"password"}


class Preview(NamedTuple):
    objections: list[Problem]
    erased: list[tuple[str, str]]
    """Each place, and what it holds now."""
    stays: list[str]


def plan_for(subject: Subject, record_id: int, now: datetime) -> Plan:
    if (record := subject.model._default_manager.filter(pk=record_id).first()) is None:
        raise Unknown(f"there is no {subject.name} number {record_id}; erase --find gives the numbers")
    return subject.plan(record, now)


def _place(model: type[Model] | Model, name: str = "") -> str:
    return ", ".join(filter(None, (str(model._meta.verbose_name).capitalize(), name.replace("_", " "))))


def preview(subject: Subject, record_id: int, *, now: datetime) -> Preview:
    plan = plan_for(subject, record_id, now)
    own = [
        (_place(row, name), "not shown" if name in _UNSHOWN else str(getattr(row, name)))
        for row, changes in plan.blanks
        for name in changes
    ]
    own += [(_place(rows.model), count(rows.count(), "row")) for rows in plan.deletions]
    if plan.objections or plan.is_empty:
        return Preview(plan.objections, list(dict.fromkeys(own)), plan.stays)
    quoting = Counter(_place(row, name) for row, changes in copies.find(plan) for name in changes)
    own += [(place, f"quoted in {count(rows, 'row')}") for place, rows in quoting.items()]
    quotations, stays = Quotations(plan.terms), list(plan.stays)
    if positions := quotations and copies.positions_quoting(quotations, provider_id=plan.provider_id):
        listed = ", ".join(map(str, positions[:_POSITIONS_SHOWN]))
        stays.append(f"The same words are in {count(len(positions), 'event')}, for good: market position {listed}.")
    decisions = holds.staff_decisions(plan.provider_id) if quotations else ()
    if number := sum(quotations.are_in(record.event.reason) for record in decisions):
        stays.append(f"The same words are in the reasons for {count(number, 'decision')} on held readings, for good.")
    return Preview([], list(dict.fromkeys(own)), [*stays, "Earlier backups, and whatever has been sent or downloaded."])


def find(text: str) -> Iterator[tuple[Subject, list[Any]]]:
    """Each subject's records that have the text, and one more than are shown if there are too many."""
    for subject in SUBJECTS.values():
        has_it = Q(*((f"{name}__icontains", text) for name in subject.searched), _connector=Q.OR)
        rows = subject.model._default_manager
        yield subject, list(rows.filter(pk__in=rows.filter(has_it).values("pk")).order_by("pk")[: MOST_FOUND + 1])
