"""For the operator's procurement system: tender rounds."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.fields import Body, Choice, Computed, Flag, InstantField, Parsed, PoundsField, body, texts
from flexledger.api.jobs import MayBeJob
from flexledger.api.operator.base import OperatorView
from flexledger.api.retries import Retries
from flexledger.background import kinds
from flexledger.core.values import Name
from flexledger.trades.models import Round
from flexledger.trades.operations import round_confirmation, rounds
from flexledger.trades.queries.rounds import stage_counts, summary_of, waiting_responses
from flexledger.trades.round_exceptions import ACCEPTABLE, LABELS


def _despite(help_text: str) -> serializers.ListField:
    return serializers.ListField(child=Choice(ACCEPTABLE, "exception"), default=list, help_text=help_text)


def _sentences(**options: Any) -> serializers.DictField:
    return serializers.DictField(child=serializers.CharField(), **options)


class RoundSerializer(serializers.Serializer):
    ref = serializers.CharField()
    name = serializers.CharField()
    is_automatic = serializers.BooleanField(help_text="Whether each trade is confirmed by itself at its close.")
    despite = texts(help_text="The exceptions that do not stop that.")


class RoundStagesSerializer(RoundSerializer):
    stages = Computed(
        stage_counts,
        serializers.DictField(child=serializers.IntegerField()),
        source="*",
        help_text="How many of its opportunities are at each stage.",
    )


class _Rounds(OperatorView):
    permission = "trades.change_round"
    view_permission = "trades.view_round"

    def get_queryset(self) -> QuerySet[Round]:
        return Round.objects.all()

    @property
    def round(self) -> Round:
        return get_object_or_404(Round, ref=self.kwargs["ref"])


@extend_schema(summary="Tender rounds", description="An opportunity joins one by giving its ref as `round`.")
class RoundList(_Rounds, generics.ListAPIView):
    serializer_class = RoundSerializer


class RoundBody(Body):
    name = Parsed(Name, required=False, help_text="Default: its ref.")
    is_automatic = Flag(default=False, help_text="Confirm each trade at its close, and any that is waiting now.")
    despite = _despite("The exceptions that do not stop automatic confirmation.")


class RoundDetail(_Rounds):
    @extend_schema(summary="One round", description="With how far it has got.", responses=RoundStagesSerializer)
    def get(self, request: Request, ref: str) -> Response:
        return Response(RoundStagesSerializer(self.round).data)

    @extend_schema(
        summary="Set up a round, or change how it is confirmed",
        description="A field that is left out takes its default.",
        request=RoundBody,
        responses=RoundStagesSerializer,
    )
    def put(self, request: Request, ref: str) -> Response:
        return Response(RoundStagesSerializer(rounds.set_round(ref=ref, **body(request, RoundBody), **self.stamp)).data)


class _OfWaitingTrades(MayBeJob, _Rounds):
    permission = "trades.change_opportunity"
    view_permission = "trades.view_response"
    work = kinds.ROUND

    def sized_by(self) -> tuple[Any, ...]:
        return (waiting_responses(self.round, now=timezone.now()),)


class WaitingTradeSerializer(serializers.Serializer):
    ref = serializers.CharField(source="opportunity.ref")
    zone = serializers.CharField(source="opportunity.zone.ref")
    lapses_at = InstantField(source="opportunity.starts_at")
    proposal = serializers.IntegerField(source="proposal.id", allow_null=True)
    cost = PoundsField(source="cost_pence", help_text="Expected.")
    exceptions = _sentences(help_text=f"A sentence for each that it has, of: {', '.join(LABELS)}.")


class RoundSummarySerializer(serializers.Serializer):
    latest_proposal = serializers.IntegerField(source="latest_proposal_id", help_text="Send it back to confirm.")
    cost = PoundsField(source="cost_pence", help_text="Expected, if every trade is confirmed.")
    trades = WaitingTradeSerializer(source="reviews", many=True)


class RoundSummary(_OfWaitingTrades):
    @extend_schema(
        summary="A round's trades that wait to be confirmed",
        description="With the exceptions in each. A trade that has not closed is left out.",
        responses=RoundSummarySerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        return Response(RoundSummarySerializer(summary_of(self.round, now=timezone.now())).data)


class ConfirmRoundBody(Body):
    latest_proposal = serializers.IntegerField(
        source="latest_proposal_id", min_value=0, help_text="From the summary. A trade with a later proposal is left."
    )
    despite = _despite("Also confirm trades with these exceptions.")


class RoundOutcomeSerializer(serializers.Serializer):
    confirmed = texts(help_text="The trades' refs.")
    awards = serializers.IntegerField()
    cost = PoundsField(source="cost_pence", help_text="Expected, of those that were confirmed.")
    left = _sentences(help_text="Why each other trade was not confirmed, by its ref.")


class ConfirmRound(_OfWaitingTrades):
    work_method = "POST"
    retries = Retries.REPEATABLE

    @extend_schema(
        summary="Confirm a round's trades together",
        description="The awards are binding. A trade that cannot be confirmed stops no other.",
        request=ConfirmRoundBody,
        responses=RoundOutcomeSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        outcome = round_confirmation.confirm_round(round_=self.round, **body(request, ConfirmRoundBody), **self.stamp)
        return Response(RoundOutcomeSerializer(outcome).data)
