"""Saving how a provider's files are read, under a name."""

import re
from collections.abc import Mapping
from datetime import datetime

from flexledger.core.errors import InvalidInput, Problem
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering import options, queries
from flexledger.metering.events import ConventionsRemoved, ConventionsSaved
from flexledger.metering.models import SavedConventions

MAX_SAVED = 100

_LIKE_A_METER_POINT = re.compile(r"(\d ?){11}")


def checked(name: str, given: Mapping[str, object]) -> dict[str, str]:
    """The conventions as they would be saved."""
    texts = options.as_texts(given, options.SAVED)
    if not texts:
        raise InvalidInput(f"there is nothing to save; give at least one of {', '.join(options.SAVED)}")
    for place, text in {"name": name, **texts}.items():
        if _LIKE_A_METER_POINT.search(text):
            raise InvalidInput([Problem(place, "looks like an MPAN or MPRN, which could never be erased from the log")])
    return texts


def save_conventions(
    *, provider_id: int, name: str, given: Mapping[str, object], by: Actor, now: datetime
) -> SavedConventions:
    """They replace any of that name. Files that were already handed in keep the conventions that they had."""
    texts = checked(name, given)
    with log.locked(log.MARKET):
        own = queries.conventions_of(provider_id=provider_id)
        earlier = own.filter(name=name).first()
        if earlier is None and own.count() >= MAX_SAVED:
            raise InvalidInput(f"a provider may save up to {MAX_SAVED} sets of conventions; remove one first")
        if earlier is None or earlier.options != texts:
            key = earlier.id if earlier else SavedConventions.objects.next_id()
            event = ConventionsSaved(provider_id=provider_id, conventions_id=key, name=name, options=texts)
            log.append([event], by=by, at=now)
        return own.get(name=name)


def remove_conventions(*, provider_id: int, name: str, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        saved = queries.saved_conventions(provider_id=provider_id, name=name)
        log.append([ConventionsRemoved(provider_id=provider_id, conventions_id=saved.id)], by=by, at=now)
