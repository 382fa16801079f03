"""Events and jobs as staff read them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec
from django.contrib.auth import get_user_model
from django.db.models import Model, QuerySet

from flexledger.core.calendar import london_text
from flexledger.core.text import count
from flexledger.eventlog.events import HeadsSealed, LogRestored, RestoreChecked
from flexledger.eventlog.history import index, kinds
from flexledger.eventlog.history.kinds import Kind, Names, Subject
from flexledger.eventlog.history.phrases import plain
from flexledger.eventlog.history.wording import EVERYONE, REASON, hidden_types, job_wordings, tell, wording_of
from flexledger.eventlog.models import Embargo, Job, Record
from flexledger.eventlog.schema import Recorded, UnknownEventType

STAFF = Kind("staff", get_user_model(), "{first_name} {last_name}", "{username}", has_history=False)
kinds.acts_as("staff", STAFF)

tell(HeadsSealed, lambda e, n: f"Sealed the readings of {count(len(e.heads), 'provider')} into the market's log", {})
tell(
    LogRestored,
    lambda e, n: f"Restored the portal as it stood at {london_text(e.backed_up_at)}, losing whatever came later",
    {},
    to=lambda record: [EVERYONE],
)
tell(RestoreChecked, lambda e, n: f"Checked the {plain(e.check)} after a restore", {}, note=REASON)


@dataclass(frozen=True)
class Entry:
    record: Record
    who: str
    what: str
    why: str
    provider: str


def who(actor: str, names: Names) -> str:
    prefix, _, key = actor.partition(":")
    if kind := kinds.actors.get(prefix):
        is_numbered = kind.model._meta.pk.get_internal_type() != "CharField"
        if key.isdecimal() or not is_numbered:
            return names(kind, int(key) if is_numbered else key)
    others = {"command": f"The {key} command", "system": "The portal", "public": "A member of the public"}
    return others.get(prefix, actor)


def sentence(record: Recorded[Any], names: Names) -> str:
    return f"{wording_of(record).says(record.event, names).removesuffix('.')}."


def readable(record: Record) -> Recorded[Any] | None:
    """A damaged log is when an auditor most needs its pages to open."""
    try:
        return record.decoded()
    except (UnknownEventType, msgspec.DecodeError):
        return None


def entries(records: Iterable[Record], *, focus: Collection[Subject] = ()) -> list[Entry]:
    """In one query, however many there are."""
    names, pairs = Names(focus=focus), [(record, readable(record)) for record in records]

    def entry(record: Record, read: Recorded[Any] | None) -> Entry:
        return Entry(
            record,
            who(record.actor, names),
            sentence(read, names) if read else f"An event of type {record.type} that this release cannot read.",
            wording_of(read).reason(read.event, for_staff=True) if read else "",
            names(kinds.kinds["provider"], record.provider_id) if record.provider_id else "",
        )

    return names.fill(lambda: [entry(*pair) for pair in pairs])


def sealed(now: datetime) -> QuerySet[Embargo, Any]:
    return Embargo.objects.filter(until__gt=now).values("id")


def has_history(model: type[Model]) -> bool:
    return model._meta.concrete_model in {*kinds.gatherers, *kinds.batch_finders}


def history_of(
    record: Model, *, may: Callable[[str], bool], now: datetime, before: int | None = None, limit: int
) -> list[Entry]:
    """A record's events, newest first, without sealed bids or events about records that `may` does not permit."""
    model: Any = record._meta.concrete_model
    subjects: list[Subject] = []
    ids: Any
    if find := kinds.batch_finders.get(model):
        ids = sorted((each for each in find(record) if before is None or each < before), reverse=True)[:limit]
    else:
        subjects = list(kinds.gatherers[model](record))
        mentions = index.mentions_of(subjects).exclude(position__in=sealed(now)).exclude(type__in=hidden_types(may))
        if before is not None:
            mentions = mentions.filter(position__lt=before)
        ids = mentions.order_by("-position").values("position").distinct()[:limit]
    return entries(Record.objects.filter(id__in=ids).order_by("-id"), focus=subjects)


def job_title(kind: str) -> str:
    return job_wordings[kind].title if kind in job_wordings else plain(kind).replace(".", ": ").capitalize()


def job_subjects(jobs: Sequence[Job]) -> list[str]:
    """What each job works on, in one query."""
    names = Names()

    def subject(job: Job) -> str:
        try:
            return job_wordings[job.kind].subject(job.arguments, names)
        except (KeyError, TypeError, ValueError):  # It may have failed for these very arguments.
            return ""

    return names.fill(lambda: [subject(job) for job in jobs])
