from rest_framework import serializers

from flexledger.api.fields import InstantField
from flexledger.metering.outcomes import MOST_LISTED


class RemarkSerializer(serializers.Serializer):
    place = serializers.CharField(allow_blank=True)
    cause = serializers.CharField()


class AwaitedSerializer(serializers.Serializer):
    asset = serializers.CharField(help_text="Its ref.")
    unit = serializers.CharField(allow_null=True, help_text="Null if the asset lacks one of its own meter points.")
    periods = serializers.IntegerField()
    first_start = InstantField()


class SumsSerializer(serializers.Serializer):
    summed = serializers.IntegerField(help_text="Of the periods sent, those in which a unit now has its members' sum.")
    waiting = serializers.IntegerField(help_text="Those in which some member has yet to report.")
    overruled = serializers.IntegerField(help_text="Those in which the unit's own reading stands over a complete sum.")
    outside_units = serializers.IntegerField(help_text="Readings from times when their asset was in no unit.")
    waiting_for = AwaitedSerializer(many=True, help_text=f"Up to {MOST_LISTED} assets.")
    unlisted = serializers.IntegerField(help_text="How many more there are.")


class OutcomeSerializer(serializers.Serializer):
    stored = serializers.IntegerField(help_text="Readings for times that had none.")
    corrected = serializers.IntegerField(help_text="Readings that replace a different value. Both are kept.")
    repeated = serializers.IntegerField(help_text="Readings that were already stored, or were given twice.")
    superseded = serializers.IntegerField(help_text="In a retry or a queued file, readings whose later values stand.")
    gaps = serializers.IntegerField()
    warnings = RemarkSerializer(many=True, required=False, help_text="Readings that were stored, but look wrong.")
    sums = SumsSerializer(required=False, allow_null=True, help_text="If any readings were for assets.")
