from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers

from flexledger.api.awards import PeriodSerializer
from flexledger.api.base import ProviderView
from flexledger.api.fields import InstantField, by_choice, filtered_by
from flexledger.metering import holds
from flexledger.metering.models import Hold


class HeldReadingsSerializer(PeriodSerializer):
    unit = serializers.CharField(source="unit.ref", allow_null=True, help_text="Null if they are an asset's.")
    asset = serializers.CharField(source="asset.ref", allow_null=True, help_text="Null if they are a unit's.")
    state = serializers.CharField(help_text="`waiting` if any waits, or else `confirmed`, `discarded` or `replaced`.")
    values = serializers.IntegerField(source="number", help_text="How many wait, or last did.")
    largest_watts = serializers.IntegerField(source="worst_w", help_text="Mean power, export positive.")
    limit_watts = serializers.IntegerField(
        source="most_w", help_text="0 if they were held only as error codes, or for flags."
    )
    received_at = InstantField()


@extend_schema(
    summary="Your held readings",
    description="Values that are impossible for their unit or asset, by meter and UTC day. They do not count unless "
    "the operator confirms them. Stored readings that a later file flagged as not real are listed too, and count "
    "unless the operator discards them. To replace one, send the right value for the same time.",
)
class HeldReadingsList(ProviderView, generics.ListAPIView):
    filters = filtered_by(state=by_choice(Hold.State.values, "state"))
    serializer_class = HeldReadingsSerializer
    owned = holds.holds_of
