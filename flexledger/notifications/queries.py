from collections.abc import Collection, Mapping

from django.urls import reverse

from flexledger.core.calendar import Month
from flexledger.core.text import words
from flexledger.eventlog.models import MARKET, Record
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.notifications.models import EmailChoice
from flexledger.notifications.topics import BY_KIND, STATEMENTS, Topic, topic_of
from flexledger.registry.events import UserAdded, UserRolesSet
from flexledger.settlement.models import Notification


def notifications_of(*, provider_id: int, topics: Collection[Topic]) -> ReadModelQuerySet[Notification]:
    rows = Notification.objects.owned_by(provider_id)
    if STATEMENTS in topics:
        return rows.exclude(kind__in=[kind for kind, topic in BY_KIND.items() if topic not in topics])
    return rows.filter(kind__in=[kind for topic in topics for kind in topic.pages])


def choices_of(user_ids: Collection[int]) -> dict[int, Mapping[str, bool]]:
    return dict(EmailChoice.objects.filter(user_id__in=user_ids).values_list("user_id", "topics"))


def with_roles_chosen(*, provider_id: int) -> set[int]:
    """The ids of the users whose roles somebody has chosen, even if as none. An upgrade's first roles do not count."""
    own = Record.objects.filter(chain=MARKET, provider_id=provider_id)
    records = [*own.of(UserAdded), *own.of(UserRolesSet).exclude(actor__startswith="system:")]
    events = [record.decoded().event for record in records]
    return {event.user_id for event in events if event.roles is not None}


def is_wanted(topic: Topic, choices: Mapping[str, bool]) -> bool:
    return not topic.is_optional or choices.get(topic.code, topic.is_default)


def heading(row: Notification) -> str:
    return words(row.kind).replace("Self billing", "Self-billing") + (
        f": {Month.parse(row.month).name}" if row.month else ""
    )


def path_of(row: Notification) -> str:
    """Anyone who may see the notification may open it."""
    page = topic_of(row.kind).pages.get(row.kind, "notices")
    return reverse(f"website:{page}", args=[row.month] if page == "statement" else [])
