"""What the routes that are posted needs or bids share."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from rest_framework import serializers

from flexledger.api.lists import ListQuery, SheetColumnSerializer, TakesList
from flexledger.api.markets import InMarket
from flexledger.background import kinds, replaying
from flexledger.core.dates import DATE_ORDERS
from flexledger.core.documents import parse_body
from flexledger.core.errors import Unclear
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.eventlog.actors import Stamp

T = TypeVar("T")


class DatedListQuery(ListQuery):
    dates = serializers.ChoiceField(DATE_ORDERS, required=False, help_text="If a file's dates do not show their order.")


class ListReadSerializer(serializers.Serializer):
    dry_run = serializers.BooleanField(help_text="If so, nothing was stored.")
    columns = SheetColumnSerializer(many=True, help_text="What was done with each column of a file. Empty for JSON.")


class TakesAuctionList(TakesList, InMarket):
    work = kinds.AUCTION_SHEET
    # A long list of assets cannot undo a bid, so it must not keep one from the gate.
    waits_behind = replaying.AUCTION_PATHS

    @property
    def stamp(self) -> Stamp:
        return Stamp(by=self.actor, now=replaying.sent_at(self.request))

    def read_list(
        self,
        read_document: Callable[[object], T],
        read_sheet: Callable[..., tuple[T, list[ColumnUse]]],
        **options: object,
    ) -> tuple[T, list[ColumnUse]]:
        if self.is_json:
            return read_document(parse_body(self.content)), []
        try:
            return read_sheet(io.BytesIO(self.content), **options)
        except Unclear as doubt:
            raise Unclear(replace(p, cause=p.cause.replace("--dates ", "dates=")) for p in doubt.problems) from None
