"""Loading the operator's planning profiles and fixed references."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

from flexledger.baselines.events import ProfileLoaded
from flexledger.baselines.models import Profile
from flexledger.core.errors import TooLarge
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor

MAX_AT_ONCE = 500


class ProfileDraft(NamedTuple):
    method: str
    applies_to: str
    first_date: date
    last_date: date
    watts: dict[str, list[int]]


def load_profiles(*, drafts: Sequence[ProfileDraft], reason: str, by: Actor, now: datetime) -> int:
    """Say how many were new. Loading a file again changes nothing, unless another has replaced it since."""
    if len(drafts) > MAX_AT_ONCE:
        raise TooLarge(f"has {len(drafts):,} profiles; load up to {MAX_AT_ONCE} at once")
    with log.locked(log.MARKET):
        rows = Profile.objects.filter(first_date__in={draft.first_date for draft in drafts}).order_by("id")
        stored = [ProfileDraft(*row) for row in rows.values_list(*ProfileDraft._fields)]
        new = [draft for draft in drafts if not _stands(draft, stored, drafts)]
        log.append([ProfileLoaded(**draft._asdict(), reason=reason) for draft in new], by=by, at=now)
    return len(new)


def _stands(draft: ProfileDraft, stored: Sequence[ProfileDraft], drafts: Sequence[ProfileDraft]) -> bool:
    for row in reversed(stored):
        if row == draft:
            return True
        if row[:3] == draft[:3] and row not in drafts:
            return False
    return False
