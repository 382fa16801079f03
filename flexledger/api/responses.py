from collections.abc import Sequence
from typing import Any

from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response as Answer

from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    Body,
    Computed,
    InstantField,
    KilowattsField,
    Parsed,
    PriceField,
    body,
    by_choice,
    by_ref,
    filtered_by,
    sorted_refs,
    texts,
)
from flexledger.api.warnings import ABOUT, WarningSerializer
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Name, Price, Ref
from flexledger.rules.clearing import REASONS
from flexledger.settlement.payment_warnings import PaymentWarning, for_response
from flexledger.trades.formats.results import explanation
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.operations import responses
from flexledger.trades.queries.opportunities import published, responses_of
from flexledger.trades.terms import RunLimits
from flexledger.trades.values import MAX_LIMIT_MINUTES


def _minutes(help_text: str) -> serializers.IntegerField:
    return serializers.IntegerField(
        default=None, allow_null=True, min_value=0, max_value=MAX_LIMIT_MINUTES, help_text=help_text
    )


class LimitsBody(Body):
    min_run_minutes = _minutes("The shortest run that you will be asked for.")
    max_run_minutes = _minutes("The longest run.")
    max_weekly_minutes = _minutes("The most in one week.")
    recovery_minutes = _minutes("The rest that you need between runs.")


def take_limits(values: dict[str, Any]) -> RunLimits:
    return RunLimits(**{name: values.pop(name) for name in RunLimits.__struct_fields__})


class ResponseBody(LimitsBody):
    units = serializers.ListField(child=Parsed(Ref), help_text="They become the award's dispatch group.")
    capacity_kw = Parsed(
        Capacity, source="capacity_w", help_text="Whole kW. It is accepted whole, up to a period's maximum."
    )
    availability_price = Parsed(
        Price, source="availability_price_e4", required=False, allow_null=True, help_text="£/MW/h"
    )
    utilisation_price = Parsed(Price, source="utilisation_price_e4", required=False, allow_null=True, help_text="£/MWh")
    periods = serializers.ListField(
        child=Parsed(Name), required=False, help_text="The ids of those that you offer. Default: all."
    )


class LossSerializer(serializers.Serializer):
    code = serializers.CharField()
    reason = serializers.CharField()
    periods = texts()


class ResponseSerializer(serializers.Serializer):
    ref = serializers.CharField()
    opportunity = serializers.CharField(source="opportunity.ref")
    state = serializers.CharField(
        help_text="`submitted`, `withdrawn`, `won`, `lost`, or `void` if the trade came to nothing."
    )
    submitted_at = InstantField()
    units = Computed(sorted_refs, texts())
    capacity_kw = KilowattsField(source="terms.capacity_w")
    availability_price = PriceField(source="terms.availability_price_e4", allow_null=True)
    utilisation_price = PriceField(source="terms.utilisation_price_e4")
    limits = serializers.DictField(source="stored_terms.limits")
    periods = texts(source="terms.periods")
    award = serializers.CharField(source="award.ref", allow_null=True)
    explanation = Computed(explanation, source="*", help_text="Why it won or lost.")
    accepted_kw = serializers.SerializerMethodField(help_text="By period.")
    lost = serializers.SerializerMethodField()

    def get_accepted_kw(self, response: Response) -> dict[str, str]:
        return {period: format_kw(watts) for period, watts in sorted(response.outcome.get("accepted_w", {}).items())}

    @extend_schema_field(LossSerializer(many=True))
    def get_lost(self, response: Response) -> Any:
        lost = sorted(response.outcome.get("lost", {}).items())
        return [{"code": code, "reason": REASONS[code], "periods": periods} for code, periods in lost]


class ResponseDetailSerializer(ResponseSerializer):
    warnings = WarningSerializer(many=True, help_text=f"{ABOUT} Once it has won, they are on its award.")


@extend_schema(
    summary="Your responses", description="Your bids in every trade, with the outcome of those that have been decided."
)
class ResponseList(ProviderView, generics.ListAPIView):
    filters = filtered_by(
        opportunity=by_ref("opportunity__ref", "opportunity"), state=by_choice(Response.State.values, "state")
    )
    serializer_class = ResponseSerializer
    owned = responses_of


@extend_schema(responses=ResponseDetailSerializer)
class ResponseDetail(ProviderView):
    checks_first = True

    def _opportunity(self) -> Opportunity:
        return get_object_or_404(published(now=timezone.now()), ref=self.kwargs["opportunity"])

    def _response(self) -> Response:
        own = responses_of(provider_id=self.provider_id)
        return get_object_or_404(own, opportunity__ref=self.kwargs["opportunity"], ref=self.kwargs["ref"])

    def _warnings(
        self, trade: Opportunity, units: Sequence[str], periods: Sequence[str] | None
    ) -> list[PaymentWarning]:
        return for_response(
            provider_id=self.provider_id, opportunity=trade, units=units, periods=periods, now=timezone.now()
        )

    def _answer(self, response: Response, warnings: Sequence[PaymentWarning]) -> Answer:
        return Answer({**ResponseSerializer(response).data, "warnings": WarningSerializer(warnings, many=True).data})

    @extend_schema(
        summary="One response, and in time its outcome",
        description="Once the trade is confirmed, it says what was accepted and why any period lost.",
    )
    def get(self, request: Request, opportunity: str, ref: str) -> Answer:
        if (found := self._response()).state != Response.State.SUBMITTED:
            return self._answer(found, [])
        return self._answer(found, self._warnings(found.opportunity, sorted_refs(found.units), found.terms.periods))

    @extend_schema(
        summary="Send or change a response",
        description="You choose its ref. Until the close it is sealed, from the operator's staff too. "
        "A changed response counts as arriving when it was changed.",
        request=ResponseBody,
    )
    def put(self, request: Request, opportunity: str, ref: str) -> Answer:
        values = body(request, ResponseBody)
        bid = responses.Bid(limits=take_limits(values), **values)
        # First, since with an idempotency key the market's lock is kept until the answer is stored.
        warnings = self._warnings(trade := self._opportunity(), bid.units, bid.periods)
        responses.submit_response(provider=self.provider, opportunity=trade, ref=ref, bid=bid, **self.stamp)
        return self._answer(self._response(), warnings)

    @extend_schema(
        summary="Withdraw a response before the close",
        responses={200: ResponseDetailSerializer},
        description="It stays on record as `withdrawn`.",
    )
    def delete(self, request: Request, opportunity: str, ref: str) -> Answer:
        responses.withdraw_response(provider=self.provider, opportunity=self._opportunity(), ref=ref, **self.stamp)
        return self.get(request, opportunity, ref)
