from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import PeriodSerializer
from flexledger.api.base import ProviderView
from flexledger.api.fields import Computed, InstantField, MonthParameter, PoundsField, query, texts
from flexledger.api.jobs import MayBeJob
from flexledger.background import kinds
from flexledger.metering.outcomes import MOST_LISTED
from flexledger.settlement.queries.gaps import gaps_in, open_gaps, open_months

MAX_LISTED = 10_000


class GapSerializer(PeriodSerializer):
    unit = serializers.CharField(source="unit.ref")
    award = serializers.CharField(source="instruction.unit_id")
    event = serializers.IntegerField(source="instruction.id")
    minutes = serializers.IntegerField()
    at_stake = PoundsField(
        source="at_stake_pence",
        help_text="What the whole group earns for these minutes in full. A gap can lower availability too.",
    )
    cut_off_at = InstantField(help_text="Send the readings before this.")
    silent_share = serializers.CharField(
        allow_null=True, help_text="If some assets reported, the part of the capacity that did not, and so of at_stake."
    )
    silent_count = Computed(
        len, serializers.IntegerField(), source="silent_assets", help_text="How many assets that is."
    )
    silent_assets = Computed(
        lambda refs: refs[:MOST_LISTED], texts(), help_text=f"The refs of the first {MOST_LISTED} of them."
    )


class GapsSerializer(serializers.Serializer):
    count = serializers.IntegerField()
    results = GapSerializer(many=True, help_text=f"The first {MAX_LISTED:,}, in order of time.")


class GapsQuery(serializers.Serializer):
    month = MonthParameter(required=False, help_text="Default: every gap whose cut-off is still to come.")


class GapList(MayBeJob, ProviderView):
    work = kinds.SETTLING

    def sized_by(self) -> tuple[Any, ...]:
        month = query(self.request, GapsQuery).get("month")
        return [month] if month else open_months(timezone.now()), self.provider_id

    @extend_schema(
        summary="Dispatched minutes with no reading",
        description="Send the readings before each gap's cut-off, or those minutes earn nothing.",
        parameters=[GapsQuery],
        responses=GapsSerializer,
    )
    def get(self, request: Request) -> Response:
        now = timezone.now()
        if month := query(request, GapsQuery).get("month"):
            gaps = gaps_in(month, provider_id=self.provider_id, now=now)
        else:
            gaps = open_gaps(provider_id=self.provider_id, now=now)
        return Response(GapsSerializer({"count": len(gaps), "results": gaps[:MAX_LISTED]}).data)
