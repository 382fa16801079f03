from django.utils.functional import lazy
from drf_spectacular.utils import OpenApiExample, extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from flexledger.api.base import ProviderView
from flexledger.api.fields import InstantField, Pages, Parsed, validated
from flexledger.core.text import not_one_of
from flexledger.eventlog.history import feed

LATEST = "latest"


class FeedRecordSerializer(serializers.Serializer):
    kind = serializers.CharField(help_text="Such as `asset`, `unit`, `award`, `event` or `invoice`.")
    ref = serializers.CharField(help_text="Its ref, number or month, or its id if it has none.")
    url = serializers.SerializerMethodField(help_text="Where to read it, or the list that holds it, as it is now.")

    @extend_schema_field({"type": "string", "format": "uri"})
    def get_url(self, changed: feed.Changed) -> str:
        return f"{self.context['root']}{changed.path}"


class FeedEventSerializer(serializers.Serializer):
    id = serializers.CharField(help_text="Unique in your feed, and never changes.")
    type = serializers.CharField(help_text="Never changes. Later releases may add more, so pass over any that is new.")
    recorded_at = InstantField()
    by = serializers.CharField(help_text="`provider`, `operator`, or `portal` for what happens by itself.")
    summary = serializers.CharField(help_text="For people, in London time. Its wording may change.")
    reason = serializers.CharField(allow_blank=True)
    records = FeedRecordSerializer(many=True, help_text="What changed.")


class FeedPageSerializer(serializers.Serializer):
    results = FeedEventSerializer(many=True, help_text="Oldest first.")
    cursor = serializers.CharField(help_text="Store it once you have dealt with this page. It never expires.")
    next = serializers.URLField(help_text="This request, from that cursor. It is never null.")
    has_more = serializers.BooleanField(help_text="If so, ask again at once, even after an empty page.")


def _parse_types(value: object) -> list[str]:
    asked, known = [name.strip() for name in str(value).split(",") if name.strip()], feed.types()
    for name in asked:
        if name not in known:
            raise ValueError(not_one_of(name, known, "type"))
    return asked


def _types_help() -> str:
    return f"Only these, separated by commas: {', '.join(f'`{name}`' for name in feed.types())}."


class FeedQuery(serializers.Serializer):
    cursor = Parsed(
        lambda value: value if value == LATEST else feed.Cursor.parse(value),
        required=False,
        help_text=f"From an earlier page. With none, the feed starts at the beginning; with `{LATEST}`, from now.",
    )
    type = Parsed(_parse_types, required=False, help_text=lazy(_types_help, str)())
    limit = serializers.IntegerField(
        default=Pages.page_size, min_value=1, max_value=Pages.max_page_size, help_text="The most that a page holds."
    )


_EXAMPLE = {
    "results": [
        {
            "id": "m2041",
            "type": "instruction.changed",
            "recorded_at": "2026-05-05T16:40:00Z",
            "by": "operator",
            "summary": "Stopped event INS00000012 early, at 5 May 2026 18:00 BST.",
            "reason": "The fault has cleared",
            "records": [{"kind": "event", "ref": "INS00000012", "url": "https://flex.example/api/v1/events/12/"}],
        }
    ],
    "cursor": "m2044r310",
    "next": "https://flex.example/api/v1/feed/?cursor=m2044r310",
    "has_more": False,
}


class FeedView(ProviderView):
    pagination_class = None

    @extend_schema(
        summary="Everything that has happened to you, in order",
        description=(
            "Follow `next` to get every event exactly once. The market's events keep their order, as do your readings';"
            " the two are interleaved by time. A page of large events holds fewer than `limit`."
        ),
        parameters=[FeedQuery],
        responses=FeedPageSerializer,
        examples=[OpenApiExample("An event stopped early", _EXAMPLE, response_only=True, status_codes=["200"])],
    )
    def get(self, request: Request) -> Response:
        # A `type` that is given more than once must not lose all but the last.
        asked = validated(
            FeedQuery, {**request.query_params.dict(), "type": ",".join(request.query_params.getlist("type"))}
        )
        after = asked.get("cursor", feed.Cursor())
        after = feed.end_of(self.provider_id) if after == LATEST else after
        page = feed.read(provider_id=self.provider_id, after=after, only=asked["type"], limit=asked["limit"])
        shown = {
            "results": page.items,
            "cursor": str(page.cursor),
            "next": replace_query_param(request.build_absolute_uri(), "cursor", str(page.cursor)),
            "has_more": page.has_more,
        }
        root = request.build_absolute_uri(request.path).removesuffix("feed/")
        return Response(FeedPageSerializer(shown, context={"root": root}).data)
