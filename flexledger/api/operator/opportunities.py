"""For the operator's procurement system: setting, reading and confirming opportunities."""

import io
from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.fields import Body, Parsed, body, by_choice, by_ref, filtered_by, json_bytes, query
from flexledger.api.jobs import MayBeJob
from flexledger.api.operator.base import OperatorView
from flexledger.api.operator.opportunity_serializers import (
    DraftSerializer,
    OperatorOpportunitySerializer,
    OperatorTermsSerializer,
    ProposedResultSerializer,
)
from flexledger.api.readings import RemarkSerializer
from flexledger.api.retries import Retries
from flexledger.background import kinds
from flexledger.core.documents import parse_body
from flexledger.core.errors import Unknown
from flexledger.core.values import Reason
from flexledger.trades.formats.opportunities import read_document
from flexledger.trades.models import Opportunity, Stage
from flexledger.trades.operations import confirmation, opportunities, proposals
from flexledger.trades.queries.opportunities import unsealed_proposal


class _Trades(OperatorView):
    permission = "trades.change_opportunity"
    view_permission = "trades.view_opportunity"

    def get_queryset(self) -> QuerySet[Opportunity]:
        return Opportunity.objects.select_related("round", "zone")

    @property
    def opportunity(self) -> Opportunity:
        return get_object_or_404(self.get_queryset(), ref=self.kwargs["ref"])


class SetOpportunitiesQuery(serializers.Serializer):
    replace = serializers.BooleanField(
        default=False, help_text="Let a ref that is in use go to another zone, product or season."
    )


class OpportunitiesSetSerializer(serializers.Serializer):
    opportunities = serializers.IntegerField()
    changed = serializers.IntegerField(help_text="How many were new or changed.")
    warnings = RemarkSerializer(many=True, help_text="What was replaced, and values that are allowed but unlikely.")


@extend_schema(summary="Every opportunity", description="Including those that providers cannot see yet.")
class OpportunityList(MayBeJob, _Trades, generics.ListAPIView):
    permission = "trades.add_opportunity"
    work, work_method = kinds.SHEET, "POST"
    retries = Retries.REPEATABLE
    serializer_class = OperatorTermsSerializer
    filters = filtered_by(
        round=by_ref("round__ref", "round"), zone=by_ref("zone__ref", "zone"), stage=by_choice(Stage.values, "stage")
    )

    def sized_by(self) -> tuple[Any, ...]:
        return (io.BytesIO(json_bytes(self.request)),)

    def stores(self) -> bool:
        return True

    @extend_schema(
        summary="Set opportunities",
        description="Each is found by its ref, and can be changed until it opens. If any is wrong, none is stored. "
        "It is safe to send the same list again.",
        parameters=[SetOpportunitiesQuery],
        request=DraftSerializer(many=True),
        responses=OpportunitiesSetSerializer,
    )
    def post(self, request: Request) -> Response:
        may_replace = query(request, SetOpportunitiesQuery)["replace"]
        drafts = read_document(parse_body(json_bytes(request)))
        changed, doubts = opportunities.load_opportunities(
            drafts=drafts, may_replace=may_replace, option="replace=true", **self.stamp
        )
        shown = {"opportunities": len(drafts), "changed": changed, "warnings": doubts.problems if doubts else []}
        return Response(OpportunitiesSetSerializer(shown).data)


class OpportunityDetail(_Trades):
    @extend_schema(
        summary="One opportunity, with its delivery periods",
        description="It says nothing of the responses.",
        responses=OperatorOpportunitySerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        return Response(OperatorOpportunitySerializer(self.opportunity).data)


class ProposalDetail(_Trades):
    view_permission = "trades.view_response"

    @extend_schema(
        summary="A closed trade's proposal",
        description="Each response, with what it would win and be paid. Before the close the answer is always 404.",
        responses=ProposedResultSerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        proposal = unsealed_proposal(self.opportunity, now=timezone.now())
        if proposal is None:
            raise Unknown("the trade has no proposal; one is made at its close, if it has responses")
        return Response(ProposedResultSerializer(proposal).data)


class TradeReasonBody(Body):
    reason = Parsed(Reason)


class ClearAgainBody(TradeReasonBody):
    leave_out = serializers.ListField(
        child=serializers.IntegerField(min_value=1),
        default=list,
        help_text="Each `response_id` to exclude. Their providers are told the reason.",
    )


class NewProposalSerializer(serializers.Serializer):
    proposal = serializers.IntegerField(help_text="Its id.")


class ClearAgain(_Trades):
    retries = Retries.REPEATABLE

    @extend_schema(
        summary="Clear a closed trade again",
        description="Replaces its proposal, and any changes made by hand, with what the rules now give.",
        request=ClearAgainBody,
        responses=NewProposalSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        made = proposals.clear_again(opportunity=self.opportunity, **body(request, ClearAgainBody), **self.stamp)
        return Response({"proposal": made})


class ConfirmTradeBody(Body):
    proposal = serializers.IntegerField(source="proposal_id", min_value=0, help_text="The id of the one that you read.")


class TradeConfirmedSerializer(serializers.Serializer):
    awards = serializers.IntegerField(help_text="How many were made.")


class Confirm(_Trades):
    retries = Retries.REPEATABLE  # It calculates between two commits, and a trade is confirmed only once.

    @extend_schema(
        summary="Confirm a trade's awards",
        description="They are binding. It is refused if the proposal has been replaced, or is out of date.",
        request=ConfirmTradeBody,
        responses=TradeConfirmedSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        awards = confirmation.confirm(opportunity=self.opportunity, **body(request, ConfirmTradeBody), **self.stamp)
        return Response({"awards": awards})


class Cancel(_Trades):
    @extend_schema(
        summary="Cancel a trade",
        description="Every response becomes void, and providers see the reason.",
        request=TradeReasonBody,
        responses=OperatorTermsSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        opportunities.cancel(opportunity=self.opportunity, **body(request, TradeReasonBody), **self.stamp)
        return Response(OperatorTermsSerializer(self.opportunity).data)
