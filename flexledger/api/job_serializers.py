from rest_framework import serializers

from flexledger.api.fields import InstantField
from flexledger.web.problems import ProblemSerializer

PREFER, RESPOND_ASYNC = "Prefer", "respond-async"


class JobSerializer(serializers.Serializer):
    id = serializers.UUIDField(source="ref")
    url = serializers.CharField()
    request = serializers.CharField(source="title", help_text="Its method and path.")
    state = serializers.CharField(help_text="`waiting` or `running`; then `done`, `refused` or `failed`.")
    attempts = serializers.IntegerField(help_text="If over 1, what an earlier attempt stored counts as unchanged.")
    asked_at = InstantField()
    finished_at = InstantField(allow_null=True)
    expires_at = InstantField(allow_null=True, help_text="After this, `download`, `result` and `error` are null.")
    download = serializers.CharField(allow_null=True, help_text="Once it is done: where to get the answer.")
    result = serializers.JSONField(help_text="The same answer, if it is JSON of up to 1 MiB, and otherwise null.")
    error = ProblemSerializer(allow_null=True, help_text="If it was refused, or failed.")
