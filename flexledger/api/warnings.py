from rest_framework import serializers

from flexledger.api.fields import InstantField

ABOUT = "What would stop you being paid, the soonest due first. None of them stops you bidding."


class WarningSerializer(serializers.Serializer):
    code = serializers.CharField(help_text="A stable name, such as `missing-nomination`.")
    place = serializers.CharField(allow_blank=True, help_text="A unit or an award, unless it is about your account.")
    cause = serializers.CharField()
    remedy = serializers.CharField(help_text="What to do.")
    due_at = InstantField(allow_null=True, help_text="When it must be done by.")
    who = serializers.CharField(help_text="Who must do it: `provider` or `operator`.")
