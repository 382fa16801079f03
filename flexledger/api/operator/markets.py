"""For the operator's own systems: standing markets and their needs."""

from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.auction_lists import DatedListQuery, ListReadSerializer, TakesAuctionList
from flexledger.api.fields import Body, Choice, DateParameter, InstantField, Parsed, PoundsField, body, query
from flexledger.api.lists import as_json_or_sheet
from flexledger.api.markets import InMarket, MarketSerializer
from flexledger.api.operator.base import OperatorView
from flexledger.auctions.formats.needs import read_needs_document, read_needs_sheet
from flexledger.auctions.inputs import MAX_NEEDS_AT_ONCE, NeededPower
from flexledger.auctions.models import Market
from flexledger.auctions.operations.markets import pause_market, resume_market, set_market
from flexledger.auctions.operations.needs import set_needs
from flexledger.auctions.queries import markets
from flexledger.auctions.terms import MarketTerms, TimeOfDay
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.values import Capacity, Name, Pence, Price, Reason, Ref
from flexledger.rules.assets import DIRECTIONS
from flexledger.rules.auctions import PRICINGS
from flexledger.rules.requirements import parse_days


class OperatorMarketSerializer(MarketSerializer):
    spend_limit = PoundsField(source="terms.spend_limit_pence", allow_null=True)
    pause_reason = serializers.CharField(source="reason", allow_blank=True)


def _days_before(what: str) -> serializers.IntegerField:
    return serializers.IntegerField(required=False, min_value=0, max_value=7, help_text=f"Of {what}. Default: 1.")


class MarketBody(Body):
    name = Parsed(Name)
    zones = serializers.ListField(child=Parsed(Ref))
    ceiling = Parsed(Price, source="ceiling_e4", help_text="£/MWh, for a need that has none of its own.")
    direction = Choice(DIRECTIONS, "direction", required=False, help_text="Default: `demand-down`. It cannot change.")
    days = serializers.ListField(
        child=serializers.CharField(), required=False, help_text="Such as `mon-fri`, or `sat`. Default: every day."
    )
    pricing = Choice(PRICINGS, "pricing", required=False, help_text="Default: `pay-as-bid`.")
    least_bid_kw = Parsed(Capacity, source="least_bid_w", required=False, allow_null=True)
    publish_time = Parsed(TimeOfDay, required=False, help_text="By the London clock. Default: `10:00`.")
    publish_days_before = _days_before("publishing the needs")
    gate_time = Parsed(TimeOfDay, required=False, help_text="By the London clock. Default: `12:00`.")
    gate_days_before = _days_before("the gate")
    spend_limit = Parsed(
        Pence,
        source="spend_limit_pence",
        required=False,
        allow_null=True,
        help_text="In pounds. A day's result that would cost more waits for approval. Default: none.",
    )

    def validate_days(self, days: list[str]) -> Any:
        return Parsed(parse_days).to_internal_value(days)


class _Markets(OperatorView):
    permission, view_permission = "auctions.change_market", "auctions.view_market"
    serializer_class = OperatorMarketSerializer

    def shown(self) -> Response:
        return Response(OperatorMarketSerializer(markets.market_named(self.kwargs["market"])).data)


@extend_schema(summary="Every standing market", description="With its daily spend, which providers do not see.")
class MarketList(_Markets, generics.ListAPIView):
    def get_queryset(self) -> QuerySet[Market]:
        return markets.markets()


class MarketDetail(_Markets):
    checks_first = True

    @extend_schema(summary="One standing market's terms", description="With its daily spend, and why it is paused.")
    def get(self, request: Request, market: str) -> Response:
        return self.shown()

    @extend_schema(
        summary="Define or change a standing market",
        description="The body replaces all of its terms, so one that is left out returns to its default. "
        "A day whose needs are published keeps its timetable, pricing, least bid and ceiling.",
        request=MarketBody,
    )
    def put(self, request: Request, market: str) -> Response:
        set_market(terms=MarketTerms(ref=market, **body(request, MarketBody)), **self.stamp)
        return self.shown()


class AuctionReasonBody(Body):
    reason = Parsed(Reason)


class Pause(InMarket, _Markets):
    @extend_schema(
        summary="Pause a standing market",
        description="It takes no bids, and an auction whose gate comes meanwhile is cancelled. Awards stand.",
        request=AuctionReasonBody,
    )
    def post(self, request: Request, market: str) -> Response:
        pause_market(market=self.market, **body(request, AuctionReasonBody), **self.stamp)
        return self.shown()


class Resume(InMarket, _Markets):
    @extend_schema(summary="Resume a standing market", description="From its next gate.", request=None)
    def post(self, request: Request, market: str) -> Response:
        resume_market(market=self.market, **self.stamp)
        return self.shown()


class NeedBody(Body):
    """Describes what `formats.needs` reads."""

    zone = Parsed(Ref)
    start = InstantField(help_text="On the hour or the half hour.")
    end = InstantField(required=False, help_text="The same need in each half hour up to this. Default: one half hour.")
    kw = Parsed(NeededPower, help_text="Zero takes the need away.")
    ceiling = Parsed(Price, required=False, allow_null=True, help_text="£/MWh. Default: the market's.")


class NeedsQuery(DatedListQuery):
    day = DateParameter(default=None, help_text="The day of any row of a sheet that gives no date, and of `replace`.")
    replace = serializers.BooleanField(default=False, help_text="Also take away all of that day's other needs.")


class NeedsSetSerializer(ListReadSerializer):
    needs = serializers.IntegerField(help_text="How many were sent.")
    changed = serializers.IntegerField(help_text="How many half hours that changes, counting each zone's apart.")


class SetNeeds(TakesAuctionList, OperatorView):
    permission = "auctions.change_zoneneed"

    @extend_schema(
        summary="Set a market's needs",
        description=f"Up to {MAX_NEEDS_AT_ONCE:,}, for any zones and days whose gate is to come, as JSON, CSV or "
        "xlsx. If any is refused, none is stored. It is safe to send the same list again.",
        parameters=[NeedsQuery],
        request=as_json_or_sheet(NeedBody),
        responses=NeedsSetSerializer,
    )
    def post(self, request: Request, **route: Any) -> Response:
        market, options = self.market, query(request, NeedsQuery)
        dry_run, replaces = options.pop("dry_run"), options.pop("replace")
        if replaces and not options["day"]:
            raise InvalidInput([Problem("day", "is missing, and must say whose needs are replaced")])
        needs, uses = self.read_list(read_needs_document, read_needs_sheet, **options)
        replacing = options["day"] if replaces else None
        changed = set_needs(market=market, needs=needs, replacing=replacing, dry_run=dry_run, **self.stamp)
        shown = {"dry_run": dry_run, "needs": len(needs), "changed": changed, "columns": uses}
        return Response(NeedsSetSerializer(shown).data)
