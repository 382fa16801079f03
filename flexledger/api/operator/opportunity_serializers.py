"""How the operator's routes describe opportunities and proposals."""

from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from flexledger.api.fields import Computed, InstantField, KilowattsField, PoundsField, PriceField, state_now, texts
from flexledger.api.opportunities import DeliveryPeriodSerializer, OpportunitySerializer
from flexledger.core.power import format_kw, format_mw
from flexledger.trades.formats.results import in_words, ranking_price
from flexledger.trades.models import Proposal
from flexledger.trades.queries.entries import records_of


def _optional(help_text: str = "") -> serializers.CharField:
    return serializers.CharField(required=False, help_text=help_text)


class DraftPeriodSerializer(serializers.Serializer):
    start = serializers.CharField(help_text="By the London clock, such as `16:00`.")
    end = serializers.CharField()
    minimum_mw = _optional()
    target_mw = serializers.CharField()
    maximum_mw = _optional("Default: the target.")


class DraftWindowSerializer(serializers.Serializer):
    ref = _optional()
    months = _optional("Such as `nov-feb`. Default: all.")
    days = _optional("Such as `mon-fri`. Default: all.")
    periods = DraftPeriodSerializer(many=True)


class DraftSerializer(serializers.Serializer):
    """An opportunity, as a JSON file of them has it."""

    ref = serializers.CharField()
    name = _optional()
    round = _optional("A round's ref. One that is new is set up, to be confirmed by staff.")
    zone = serializers.CharField()
    product = serializers.CharField()
    direction = _optional()
    term = _optional()
    operational_period = _optional()
    signposted_at = _optional()
    opens_at = serializers.CharField(help_text="A time with no offset is on the London clock.")
    closes_at = serializers.CharField()
    accepts_at = serializers.CharField()
    start_date = serializers.DateField()
    end_date = serializers.DateField(help_text="Included.")
    pricing = _optional()
    when_short = _optional("`dearest`, the default, or `ceiling`.")
    availability_ceiling = _optional()
    utilisation_ceiling = serializers.CharField()
    expected_utilisation = _optional()
    maximum_mwh = _optional()
    least_response_kw = _optional()
    baselines = texts(required=False)
    weekly = serializers.BooleanField(required=False)
    parameters = serializers.DictField(required=False)
    windows = DraftWindowSerializer(many=True)


class OperatorTermsSerializer(OpportunitySerializer):
    stage = state_now("stage_at", help_text="As providers see it, or `planned` before they do.")


class OperatorOpportunitySerializer(OperatorTermsSerializer):
    periods = DeliveryPeriodSerializer(source="terms.periods", many=True)


class ProposedEntrySerializer(serializers.Serializer):
    provider = serializers.CharField(source="record.provider.ref")
    ref = serializers.CharField(source="record.ref", help_text="The response's, or in a JUC a long-term award's.")
    response_id = serializers.IntegerField(source="entry.response_id", allow_null=True)
    capacity_kw = KilowattsField(source="entry.offered_w")
    offered_availability_price = PriceField(source="entry.offered_availability_e4", allow_null=True)
    offered_utilisation_price = PriceField(source="entry.offered_utilisation_e4")
    ranking_price = serializers.CharField()
    accepted_kw = serializers.DictField(child=serializers.CharField(), help_text="By period.")
    availability_price = PriceField(source="entry.availability_price_e4", allow_null=True, help_text="As paid.")
    utilisation_price = PriceField(source="entry.utilisation_price_e4", allow_null=True)
    explanation = serializers.CharField()


class ProposedResultSerializer(serializers.Serializer):
    id = serializers.IntegerField(help_text="What you confirm.")
    made_at = InstantField()
    reason = serializers.CharField(allow_blank=True, help_text="Why staff replaced the one before.")
    cost = PoundsField(source="terms.cost_pence", help_text="Expected.")
    clearing_price = serializers.CharField(source="terms.clearing_price", allow_null=True)
    pays_ceilings = serializers.BooleanField(source="terms.pays_ceilings", help_text="Because it is short.")
    shortfall_mw = Computed(
        lambda short_w: {period: format_mw(watts) for period, watts in short_w.items()},
        serializers.DictField(child=serializers.CharField()),
        source="terms.shortfall_w",
        help_text="For each period that is short.",
    )
    responses = serializers.SerializerMethodField()

    @extend_schema_field(ProposedEntrySerializer(many=True))
    def get_responses(self, proposal: Proposal) -> Any:
        records, terms = records_of(proposal.terms.entries), proposal.opportunity.terms
        rows = [
            {
                "entry": entry,
                "record": records[entry.key],
                "ranking_price": ranking_price(terms, entry),
                "accepted_kw": {period: format_kw(watts) for period, watts in entry.accepted_w.items()},
                "explanation": in_words(accepted=len(entry.accepted_w), lost=entry.lost, excluded=entry.excluded),
            }
            for entry in proposal.terms.entries
        ]
        return ProposedEntrySerializer(rows, many=True).data
