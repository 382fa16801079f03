"""Saving how a provider's files are read, under a name."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime

from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Name, Ref
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering import options, queries
from flexledger.metering.events import ConventionsRemoved, ConventionsSaved
from flexledger.metering.models import SavedConventions

MAX_SAVED = 100

_LIKE_A_METER_POINT = re.compile(r"(\d ?){11}")


def unfit_for_the_log(texts: Mapping[str, str]) -> Iterator[Problem]:
    for place, text in texts.items():
        if _LIKE_A_METER_POINT.search(text):
            yield Problem(place, "looks like an MPAN or MPRN, which could never be erased from the log")


class NamedConventions(Input):
    name: Ref
    given: Mapping[Name, object]
    """Any of `options.SAVED`. Blank ones are left out."""

    @property
    def texts(self) -> dict[str, str]:
        return options.as_texts(self.given, options.SAVED)

    def problems(self) -> Iterator[Problem]:
        if not (texts := self.texts):
            yield Problem("", f"there is nothing to save; give at least one of {', '.join(options.SAVED)}")
        yield from unfit_for_the_log({"name": self.name, **texts})


@checked
def save_conventions(*, provider_id: int, conventions: NamedConventions, by: Actor, now: datetime) -> SavedConventions:
    """They replace any of that name. Files that were already handed in keep the conventions that they had."""
    name, texts = conventions.name, conventions.texts
    with log.locked(log.MARKET):
        queries.require_provider(provider_id)
        own = queries.conventions_of(provider_id=provider_id)
        earlier = own.filter(name=name).first()
        if earlier is None and own.count() >= MAX_SAVED:
            raise InvalidInput(f"a provider may save up to {MAX_SAVED} sets of conventions; remove one first")
        if earlier is None or earlier.options != texts:
            key = earlier.id if earlier else SavedConventions.objects.next_id()
            event = ConventionsSaved(provider_id=provider_id, conventions_id=key, name=name, options=texts)
            log.append([event], by=by, at=now)
        return own.get(name=name)


@checked
def remove_conventions(*, provider_id: int, name: Ref, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        saved = queries.saved_conventions(provider_id=provider_id, name=name)
        log.append([ConventionsRemoved(provider_id=provider_id, conventions_id=saved.id)], by=by, at=now)
