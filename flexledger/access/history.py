"""What has happened to staff accounts: the steps of getting in, and the edits that Django's admin records."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db.models import Model, QuerySet

from flexledger.access.models import Step

ROUTINE_LINES = 20


class Line(NamedTuple):
    at: datetime
    user_id: int
    who: str
    what: str


def name_of(user: User) -> str:
    """With the username, since an administrator can give two people the same name."""
    return f"{user.get_full_name()} ({user.username})" if user.get_full_name() else user.username


def note(user: User, text: str, *, by: User | None, now: datetime, detail: str = "", is_routine: bool = False) -> None:
    Step.objects.create(user=user, by=by, taken_at=now, text=text, detail=detail, is_routine=is_routine)


def of(record: Model) -> list[Line]:
    """Of a member of staff or a group, latest first."""
    steps = _steps().filter(user=record) if isinstance(record, User) else _steps().none()
    edits = _edits(type(record)).filter(object_id=str(record.pk))
    # Apart, so that daily sign-ins never push a reset or a change of role off the page.
    return _merged([*steps.filter(is_routine=True)[:ROUTINE_LINES], *steps.filter(is_routine=False)], edits)


def changes_since(start: datetime) -> dict[int, list[Line]]:
    """For each account, latest first."""
    steps, accounts = _steps().filter(taken_at__gte=start, is_routine=False), defaultdict(list)
    for line in _merged(steps, _edits(User).filter(action_time__gte=start)):
        accounts[line.user_id].append(line)
    return accounts


def _steps() -> QuerySet[Step]:
    return Step.objects.select_related("by").order_by("-id")


def _edits(model: type[Model]) -> QuerySet[LogEntry]:
    return LogEntry.objects.filter(content_type=ContentType.objects.get_for_model(model))


def _merged(steps: Iterable[Step], edits: QuerySet[LogEntry]) -> list[Line]:
    lines = [
        Line(
            step.taken_at,
            step.user_id,
            name_of(step.by) if step.by else "A command on the server",
            f"{step.text} ({step.detail})." if step.detail else f"{step.text}.",
        )
        for step in steps
    ]
    lines += [
        Line(edit.action_time, int(edit.object_id or 0), name_of(edit.user), edit.get_change_message())
        for edit in edits.select_related("user").order_by("-id")
    ]
    return sorted(lines, key=lambda line: line.at, reverse=True)
