from collections.abc import Sequence

import msgspec

from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.trades.events import AwardEnded, AwardMade, AwardStacked
from flexledger.trades.models import AvailabilityWindow, Award, DispatchGroup, GroupMember


@projects(AwardMade)
def add_awards(records: Sequence[Recorded[AwardMade]]) -> None:
    events = [record.event for record in records]
    Award.objects.insert(
        Award(
            id=e.award_id,
            provider_id=e.provider_id,
            ref=e.ref,
            zone_id=e.zone_id,
            scheme=e.scheme,
            parameters=e.parameters,
            starts_at=e.starts_at,
            ends_at=e.ends_at,
            recorded_at=record.recorded_at,
            is_stacked=e.is_stacked,
            **(msgspec.to_builtins(e.traded) if e.traded else {}),
        )
        for e, record in zip(events, records, strict=True)
    )
    DispatchGroup.objects.insert(
        DispatchGroup(id=e.dispatch_group_id, provider_id=e.provider_id, award_id=e.award_id) for e in events
    )
    GroupMember.objects.insert(
        GroupMember(
            id=child_id(e.dispatch_group_id, index),
            provider_id=e.provider_id,
            group_id=e.dispatch_group_id,
            unit_id=unit,
        )
        for e in events
        for index, unit in enumerate(e.unit_ids)
    )
    AvailabilityWindow.objects.insert(
        (
            AvailabilityWindow(
                id=child_id(e.award_id, index),
                provider_id=e.provider_id,
                award_id=e.award_id,
                starts_at=window.starts_at,
                ends_at=window.ends_at,
                capacity_w=window.capacity_w,
                price_e4=window.price_e4,
                is_firm=e.is_firm,
            )
            for e in events
            for index, window in enumerate(e.windows)
        )
    )


@projects_each(AwardEnded)
def end_award(event: AwardEnded, record: Recorded) -> None:
    award = Award.objects.filter(id=event.award_id)
    award.update(ends_at=event.ends_at)
    award.filter(starts_at__gt=event.ends_at).update(starts_at=event.ends_at)
    windows = AvailabilityWindow.objects.filter(award_id=event.award_id)
    windows.filter(starts_at__gte=event.ends_at).delete()
    windows.filter(ends_at__gt=event.ends_at).update(ends_at=event.ends_at)


@projects_each(AwardStacked)
def stack_award(event: AwardStacked, record: Recorded) -> None:
    Award.objects.filter(id=event.award_id).update(is_stacked=True)
