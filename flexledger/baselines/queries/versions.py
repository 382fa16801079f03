"""What a calculated version used and left out, for people to read."""

from collections.abc import Iterable
from typing import NamedTuple

from flexledger.baselines.calculation.cases import Ingredients
from flexledger.baselines.calculation.unit_assets import Member
from flexledger.baselines.events import BaselineCalculated
from flexledger.baselines.models import Version
from flexledger.baselines.queries.evidence import Document, document_of
from flexledger.baselines.recipes import Part
from flexledger.eventlog import log
from flexledger.registry.models import Asset
from flexledger.trades.models import Award


class Explained(NamedTuple):
    part: Part
    award: Award
    assets: list[tuple[Member, tuple[str, ...]]]


def events_of(rows: Iterable[Version]) -> list[BaselineCalculated]:
    return [record.event for record in log.read(log.MARKET, (row.id for row in rows))]


class Explanation:
    def __init__(self, version: Version) -> None:
        self.version, [self.event] = version, events_of([version])
        self._ingredients = Ingredients(version.provider_id, [part.recipe for part in self.event.parts])

    def parts(self) -> list[Explained]:
        awards = Award.objects.in_bulk({part.recipe.award_id for part in self.event.parts})
        return [
            Explained(part, awards[part.recipe.award_id], list(self._ingredients.members(part.recipe)))
            for part in self.event.parts
        ]

    def assets_left_out(self) -> list[tuple[str, str]]:
        reasons = self.event.assets_left_out
        return sorted((asset.ref, reasons[asset.id]) for asset in Asset.objects.among("id", reasons))

    def cases(self) -> list[Document]:
        """One for each part. That of a part with no value is refused offline for the same cause."""
        unit, number = self.version.unit, self.version.number
        return [document_of(unit, number, part, self._ingredients) for part in self.event.parts]
