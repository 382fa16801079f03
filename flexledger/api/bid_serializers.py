"""Bids as the API takes and shows them. `auctions.formats` does the reading, so a body here only describes it."""

from functools import cached_property
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from flexledger.api.fields import Body, Computed, InstantField, Parsed, texts
from flexledger.auctions.formats.bid_documents import write_offers, write_outcome
from flexledger.auctions.inputs import Energy
from flexledger.auctions.models import Bid, Offering
from flexledger.auctions.queries.bids import unit_refs
from flexledger.core.calendar import format_instant
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Price, Ref
from flexledger.rules.auctions import MAX_STEPS
from flexledger.rules.requirements import Clock, ClockEnd, format_clock

_END = "The same steps in each half hour up to this. Default: one half hour."


class StepBody(Body):
    kw = Parsed(Capacity, help_text="On top of the cheaper steps, to the watt.")
    price = Parsed(Price, help_text="£/MWh")


class OfferBody(Body):
    start = InstantField(help_text="On the hour or the half hour.")
    end = InstantField(required=False, help_text=_END)
    steps = StepBody(many=True, help_text=f"Up to {MAX_STEPS}, at rising prices.")


class StandingOfferBody(OfferBody):
    start = Parsed(Clock, help_text="By the London clock, such as `17:00`.")  # type: ignore[assignment]
    end = Parsed(ClockEnd, required=False, help_text=_END)  # type: ignore[assignment]


class BidBody(Body):
    ref = Parsed(Ref, required=False, help_text="It replaces your bid with this ref. Default: one made from the units.")
    units = serializers.ListField(child=Parsed(Ref), help_text="They are its dispatch group.")
    zone = Parsed(Ref, required=False, help_text="Default: the units' own.")
    divisible = serializers.BooleanField(default=True, help_text="If not, each step is taken whole or not at all.")
    max_kwh = Parsed(Energy, required=False, allow_null=True, help_text="The most that it may sell in a day.")
    offers: Any = OfferBody(many=True)


class StandingBidBody(BidBody):
    days = texts(required=False, help_text="Such as `mon-fri`, or `sat`. Default: every day.")
    offers = StandingOfferBody(many=True)


class RejectedPowerSerializer(serializers.Serializer):
    kw = serializers.CharField()
    code = serializers.CharField(help_text="Stable, for programs.")
    reason = serializers.CharField()


class BidOutcomeSerializer(serializers.Serializer):
    start = InstantField()
    end = InstantField(help_text="Consecutive half hours with the same outcome are given together.")
    accepted_kw = serializers.CharField()
    price = serializers.CharField(allow_null=True, help_text="What each MWh is paid, in pounds.")
    rejected = RejectedPowerSerializer(many=True, help_text="All the rest that was offered, cheapest first.")


class _OfferingSerializer(serializers.Serializer):
    ref = serializers.CharField()
    zone = serializers.CharField(source="zone.ref")
    units = serializers.SerializerMethodField()
    divisible = serializers.BooleanField(source="terms.is_divisible")
    max_kwh = Computed(format_kw, source="terms.max_wh", allow_null=True)
    placed_at = InstantField(help_text="When it was last changed.")

    def get_units(self, bid: Offering) -> list[str]:
        return sorted(self._unit_refs[unit_id] for unit_id in bid.terms.unit_ids)

    @cached_property
    def _unit_refs(self) -> dict[int, str]:
        shown: Any = self.root.instance
        return unit_refs(shown if self.parent else [shown])


class StandingBidSerializer(_OfferingSerializer):
    days = texts()
    offers = serializers.SerializerMethodField()

    @extend_schema_field(StandingOfferBody(many=True))
    def get_offers(self, bid: Offering) -> Any:
        return write_offers(bid.terms, format_clock)


class BidSerializer(_OfferingSerializer):
    market = serializers.CharField(source="auction.market.ref")
    day = serializers.DateField(source="auction.day")
    state = serializers.CharField(
        help_text="`submitted` or `withdrawn`; `waiting` for the result; then `won` if any of it was accepted, `lost`, "
        "or `void` if the auction came to nothing."
    )
    is_standing = Computed(
        lambda bid: bid.standing_bid_id is not None,
        serializers.BooleanField(),
        source="*",
        help_text="It was made from a standing bid.",
    )
    award = serializers.CharField(source="award.ref", allow_null=True)
    offers = serializers.SerializerMethodField()
    outcome = serializers.SerializerMethodField(help_text="Null until it is decided.")
    note = serializers.SerializerMethodField(help_text="Whatever kept it out of any half hour, in full.")

    def outcome_of(self, bid: Bid) -> Any:
        return bid.outcome

    @extend_schema_field(OfferBody(many=True))
    def get_offers(self, bid: Bid) -> Any:
        return write_offers(bid.terms, format_instant)

    @extend_schema_field(BidOutcomeSerializer(many=True, allow_null=True))
    def get_outcome(self, bid: Bid) -> Any:
        return write_outcome(outcome) if (outcome := self.outcome_of(bid)) else None

    def get_note(self, bid: Bid) -> str:
        return outcome.note if (outcome := self.outcome_of(bid)) else ""
