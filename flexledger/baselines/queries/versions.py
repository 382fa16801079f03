"""Where a baseline came from, and what a calculated version used and left out, for people to read."""

from typing import NamedTuple

from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.calculation.unit_assets import Member
from flexledger.baselines.models import Override, Version
from flexledger.baselines.queries import values
from flexledger.baselines.queries.evidence import Document, document_of
from flexledger.baselines.queries.values import events_of
from flexledger.baselines.recipes import Part
from flexledger.core.calendar import Span
from flexledger.core.series import Series
from flexledger.eventlog import log
from flexledger.registry.models import Asset, Unit
from flexledger.trades.models import Award


class Explained(NamedTuple):
    part: Part
    award: Award
    assets: list[tuple[Member, tuple[str, ...]]]


class InForce(NamedTuple):
    baseline: Series
    missing: list[Part]
    overrides: list[Override]
    from_book: Series
    versions: list[Version]


def in_force_with_sources(unit: Unit, *, during: Span, as_of: int | None = None) -> InForce:
    with log.snapshot():
        versions = list(values.versions(during=during, as_of=as_of).filter(unit=unit).select_related("unit"))
        parts = (part for event in events_of(row for row in versions if row.is_missing) for part in event.parts)
        missing = (part for part in parts if part.cause and part.touches([during]))
        return InForce(
            baseline=values.in_force([unit.id], during=during, as_of=as_of)[unit.id].within([during]),
            missing=sorted(missing, key=lambda part: part.recipe.start),
            overrides=list(values.overrides(during=during, as_of=as_of).filter(unit=unit)),
            from_book=values.supplied([unit.id], during=during, as_of=as_of)[unit.id].within([during]),
            versions=versions,
        )


class Explanation:
    def __init__(self, version: Version) -> None:
        self.version, [self.event] = version, events_of([version])
        self._builder = CaseBuilder(version.provider_id, [part.recipe for part in self.event.parts])

    def parts(self) -> list[Explained]:
        awards = Award.objects.in_bulk({part.recipe.award_id for part in self.event.parts})
        return [
            Explained(part, awards[part.recipe.award_id], list(self._builder.members(part.recipe)))
            for part in self.event.parts
        ]

    def assets_left_out(self) -> list[tuple[str, str]]:
        reasons = self.event.assets_left_out
        return sorted((asset.ref, reasons[asset.id]) for asset in Asset.objects.among("id", reasons))

    def cases(self) -> list[Document]:
        """One for each part. That of a part with no value is refused offline for the same cause."""
        unit, number = self.version.unit, self.version.number
        return [document_of(unit, number, part, self._builder) for part in self.event.parts]
