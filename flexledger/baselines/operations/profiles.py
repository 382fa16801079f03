"""Loading the operator's planning profiles and fixed references."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import Annotated, NamedTuple

from flexledger.baselines.events import ProfileLoaded
from flexledger.baselines.models import Profile
from flexledger.baselines.slips import YEAR
from flexledger.core.calendar import date_text, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, TooLarge, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.power import MAX_WATTS, WATTS_PER_MW, format_kw
from flexledger.core.text import count, not_one_of
from flexledger.core.values import Name, Reason, choice, whole
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering.capacity import LEAST_SITE_W
from flexledger.rules.assets import DEMAND, FIXED_REFERENCE, METERING_POINTS, PLANNING_PROFILE, TECHNOLOGIES
from flexledger.rules.baselines.case import DAY_TYPES, HALF_HOURS_PER_DAY, SEASONS
from flexledger.rules.formats.baseline_parts import dates_fault

MAX_AT_ONCE = 500
MOST_W = WATTS_PER_MW
"""A profile is of one domestic asset, or one home."""
USUAL_YEARS = 5
NEGATIVE_IMPORT = "is negative; give what one asset imports"


class ProfileDraft(NamedTuple):
    method: Annotated[str, choice((PLANNING_PROFILE, FIXED_REFERENCE), "method")]
    applies_to: Name
    """A metering point, or for a fixed reference a technology."""
    first_date: date
    last_date: date
    watts: dict[Name, list[Annotated[int, whole(-MAX_WATTS, MAX_WATTS)]]]
    """By season, one value of import; or by type of day, 48 with export positive."""

    def problems(self) -> Iterator[Problem]:
        is_planning = self.method == PLANNING_PROFILE
        subjects, what = (METERING_POINTS, "metering point") if is_planning else (TECHNOLOGIES, "technology")
        names, length = (SEASONS, 1) if is_planning else (DAY_TYPES, HALF_HOURS_PER_DAY)
        if self.applies_to not in subjects:
            yield Problem("applies_to", not_one_of(self.applies_to, subjects, what))
        if cause := dates_fault(self.first_date, self.last_date):
            yield Problem("last_date", cause)
        if not self.watts or any(name not in names or len(own) != length for name, own in self.watts.items()):
            yield Problem("watts", f"must have {count(length, 'value')} for one or more of {', '.join(names)}")
        elif is_planning and min(map(min, self.watts.values())) < 0:
            yield Problem("watts", NEGATIVE_IMPORT)

    @property
    def name(self) -> str:
        return f"the profile for {self.applies_to} from {date_text(self.first_date)}"

    @property
    def largest_w(self) -> int:
        return max(abs(value) for own in self.watts.values() for value in own)


def _impossible(drafts: Sequence[ProfileDraft]) -> Iterator[Problem]:
    for draft in drafts:
        if draft.largest_w > MOST_W:
            cause = f"{draft.name} gives one asset {format_kw(draft.largest_w)} kW; were W given as kW?"
            yield Problem("", cause, "profile-impossible")


def _doubts(drafts: Sequence[ProfileDraft], today: date) -> Iterator[Problem]:
    for draft in drafts:
        if draft.largest_w > LEAST_SITE_W:
            cause = f"{draft.name} gives one asset {format_kw(draft.largest_w)} kW, which is more than a home can draw"
            yield Problem("", cause, "profile-size")
        is_demand = draft.method == FIXED_REFERENCE and TECHNOLOGIES.get(draft.applies_to) == DEMAND
        if is_demand and sum(map(sum, draft.watts.values())) > 0:
            yield Problem("", f"{draft.name} exports more than it imports; is the sign flipped?", "profile-sign")
        if draft.first_date > today + 2 * YEAR or not today - YEAR <= draft.last_date <= today + USUAL_YEARS * YEAR:
            cause = f"{draft.name} runs to {date_text(draft.last_date)}, which is far from today"
            yield Problem("", cause, "profile-dates")


@checked
def load_profiles(
    *, drafts: Sequence[ProfileDraft], reason: Reason, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> int:
    """Say how many were new. Loading a file again changes nothing, unless another has replaced it since."""
    if len(drafts) > MAX_AT_ONCE:
        raise TooLarge(f"has {len(drafts):,} profiles; load up to {MAX_AT_ONCE} at once")
    refuse_if_any(_impossible(drafts))
    with log.locked(log.MARKET):
        rows = Profile.objects.filter(first_date__in={draft.first_date for draft in drafts}).order_by("id")
        stored = [ProfileDraft(*row) for row in rows.values_list(*ProfileDraft._fields)]
        new = [draft for draft in drafts if not _stands(draft, stored, drafts)]
        confirmed.require(_doubts(new, london_date(now)))
        log.append([ProfileLoaded(**draft._asdict(), reason=reason) for draft in new], by=by, at=now)
    return len(new)


def _stands(draft: ProfileDraft, stored: Sequence[ProfileDraft], drafts: Sequence[ProfileDraft]) -> bool:
    for row in reversed(stored):
        if row == draft:
            return True
        if row[:3] == draft[:3] and row not in drafts:
            return False
    return False
