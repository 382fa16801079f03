from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.base import ProviderView
from flexledger.api.fields import Body, InstantField, MonthParameter, Parsed, body
from flexledger.api.retries import Retries
from flexledger.core.values import Ref
from flexledger.settlement.models import Query
from flexledger.settlement.operations import billing_queries
from flexledger.settlement.queries import bills


class QuerySerializer(serializers.Serializer):
    id = serializers.IntegerField()
    month = serializers.CharField(source="bill.month")
    award = serializers.CharField(source="award.ref", allow_null=True)
    state = serializers.CharField(help_text="`open`, `resolved` or `withdrawn`.")
    raised_at = InstantField()
    closed_at = InstantField(allow_null=True)


class QueryMessageSerializer(serializers.Serializer):
    is_from_provider = serializers.BooleanField()
    text = serializers.CharField(source="body.text", allow_blank=True)
    sent_at = InstantField()


class QueryThreadSerializer(QuerySerializer):
    messages = fields.Computed(
        lambda rows: rows.select_related("body").order_by("id"), QueryMessageSerializer(many=True)
    )


class MessageBody(Body):
    text = Parsed(billing_queries.Message)


class QueryBody(MessageBody):
    month = MonthParameter()
    award = Parsed(Ref, default="", help_text="If it is about one award.")


@extend_schema(
    summary="Queries on your statements", description="Your own, and any that the operator's staff have raised."
)
class QueryList(ProviderView, generics.ListAPIView):
    retries = Retries.OWN_KEY
    filters = fields.filtered_by(
        month=fields.by_month("bill__month"), state=fields.by_choice(Query.State.values, "state")
    )
    serializer_class = QuerySerializer
    owned = Query.objects.select_related("bill", "award").owned_by

    @extend_schema(
        summary="Query a statement, which holds its invoice",
        description="The bill waits until staff resolve the query or you withdraw it.",
        request=QueryBody,
        responses={201: QueryThreadSerializer},
    )
    def post(self, request: Request) -> Response:
        values, key = body(request, QueryBody), request.headers.get("Idempotency-Key")
        bill = bills.bill_of(provider_id=self.provider_id, month=values.pop("month"))
        query = billing_queries.raise_query(bill=bill, **values, key=key, **self.stamp)
        return Response(QueryThreadSerializer(query).data, status=201)


@extend_schema(responses=QueryThreadSerializer)
class _OneQuery(ProviderView):
    @property
    def thread(self) -> Query:
        return get_object_or_404(Query.objects.owned_by(self.provider_id), id=self.kwargs["id"])


class QueryDetail(_OneQuery):
    @extend_schema(summary="One query and its thread", description="Messages are oldest first.")
    def get(self, request: Request, **route: int) -> Response:
        return Response(QueryThreadSerializer(self.thread).data)

    @extend_schema(
        summary="Withdraw your query",
        description="It no longer holds the bill.",
        responses={200: QueryThreadSerializer},
    )
    def delete(self, request: Request, **route: int) -> Response:
        billing_queries.close_query(query=self.thread, text="Withdrawn.", **self.stamp)
        return self.get(request)


class Messages(_OneQuery):
    @extend_schema(summary="Add to a query's thread", description="The query must still be open.", request=MessageBody)
    def post(self, request: Request, **route: int) -> Response:
        billing_queries.add_message(query=self.thread, **body(request, MessageBody), **self.stamp)
        return Response(QueryThreadSerializer(self.thread).data)
