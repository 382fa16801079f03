from typing import Any, cast

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.base import ProviderView
from flexledger.api.fields import MAX_ID, InstantField, PoundsField, query
from flexledger.api.openapi.routes import ProviderSchema
from flexledger.api.statement_serializers import LineChangeSerializer
from flexledger.core.calendar import Month
from flexledger.core.money import format_pence
from flexledger.notifications.queries import notifications_of
from flexledger.notifications.topics import for_scopes
from flexledger.output import pdf
from flexledger.settlement.models import Bill, Notification, Revision
from flexledger.settlement.queries import bills
from flexledger.web import problems

as_pdf = extend_schema(responses={(200, pdf.MEDIA_TYPE): OpenApiTypes.BINARY, **problems.responses(409)})


class BillSerializer(serializers.Serializer):
    month = serializers.CharField()
    mode = serializers.CharField(help_text="`self-billing`, or `provider-invoice` if you send your own.")
    stage = fields.Computed(
        bills.stage,
        source="*",
        help_text="`provisional`, `on-hold` or `deferred`; then `invoiced`, `paid` or `nothing-to-pay`. "
        "A final month is `adjustment-to-invoice` while one waits, and `award-held` if all but a held award is paid.",
    )
    cut_off_at = InstantField(help_text="Later readings count only if staff approve them.")
    final_due_at = InstantField(help_text="When a self-billed month becomes final, if nothing holds it.")
    finalised_at = InstantField(allow_null=True)
    invoice = serializers.IntegerField(source="invoice_id", allow_null=True)


class AmountSerializer(serializers.Serializer):
    net = serializers.CharField()
    vat = serializers.CharField()


class VatTotalSerializer(serializers.Serializer):
    vat_percent = serializers.IntegerField(allow_null=True, help_text="Null for supplies that bear no UK VAT.")
    net = PoundsField(source="net_pence")
    vat = PoundsField(source="vat_pence")


class BillDetailSerializer(BillSerializer):
    blockers = serializers.SerializerMethodField(help_text="What keeps it from becoming final.")
    to_invoice = serializers.SerializerMethodField(help_text="Its latest statement, and any adjustments that wait.")
    vat_totals = serializers.SerializerMethodField(help_text="`to_invoice`, by rate of VAT.")
    statement_due_at = serializers.SerializerMethodField(help_text="The operator's deadline, if you send your own.")

    @property
    def found(self) -> bills.BillInFull:
        return cast(bills.BillInFull, self.context["found"])

    @extend_schema_field(problems.PlaceAndCauseSerializer(many=True))
    def get_blockers(self, bill: Bill) -> Any:
        return problems.written(self.found.blockers)

    @extend_schema_field(AmountSerializer(allow_null=True))
    def get_to_invoice(self, bill: Bill) -> Any:
        due = self.found.to_invoice
        return due and {"net": format_pence(due.net_pence), "vat": format_pence(due.vat_pence)}

    @extend_schema_field(VatTotalSerializer(many=True))
    def get_vat_totals(self, bill: Bill) -> Any:
        return VatTotalSerializer(due.totals, many=True).data if (due := self.found.to_invoice) else []

    @extend_schema_field(InstantField(allow_null=True))
    def get_statement_due_at(self, bill: Bill) -> Any:
        return (due_at := self.found.statement_due_at) and InstantField().to_representation(due_at)


@extend_schema(
    summary="Where each of your months stands in the billing cycle",
    description="From a provisional statement to a paid invoice, with each deadline.",
)
class BillList(ProviderView, generics.ListAPIView):
    serializer_class = BillSerializer

    def get_queryset(self) -> QuerySet[Bill]:
        return bills.with_stages(bills.bills_of(provider_id=self.provider_id))


class BillDetail(ProviderView):
    @extend_schema(
        summary="One month's bill",
        description="What is to be invoiced, and whatever keeps it from becoming final.",
        responses=BillDetailSerializer,
    )
    def get(self, request: Request, month: Month) -> Response:
        found = bills.in_full(provider_id=self.provider_id, month=month, now=timezone.now())
        return Response(BillDetailSerializer(found.bill, context={"found": found}).data)


class RevisionSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    month = serializers.CharField()
    award = serializers.CharField(source="award.ref")
    cause = serializers.CharField(help_text="`correction`, `late` or `after-invoice`.")
    why = fields.texts(help_text="What changed, in words.")
    difference = PoundsField(source="difference_pence")
    lines = LineChangeSerializer(many=True)
    state = serializers.CharField(help_text="`waiting`, `approved` or `rejected`.")
    reason = serializers.CharField(allow_blank=True)


@extend_schema(
    summary="Changes to your statements that need the operator's approval",
    description="Such as a correction that raises a payment, readings sent after the cut-off, or any change to an "
    "invoiced month.",
)
class RevisionList(ProviderView, generics.ListAPIView):
    filters = fields.filtered_by(
        month=fields.by_month(),
        award=fields.by_ref("award__ref", "award"),
        state=fields.by_choice([each for each in Revision.State.values if each != Revision.State.OVERTAKEN], "state"),
    )
    serializer_class = RevisionSerializer
    owned = bills.revisions_of


class NotificationSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    kind = serializers.CharField()
    month = serializers.CharField(allow_null=True)
    text = serializers.CharField()
    sent_at = InstantField()


class AfterQuery(serializers.Serializer):
    after = serializers.IntegerField(default=0, min_value=0, max_value=MAX_ID, help_text="The last id that you have.")


class _AnyKeySchema(ProviderSchema):
    def needs(self) -> tuple[str, dict[str, Any]]:
        sentence = "A key sees those of the areas that it may read. Counts against the `general` limit."
        return sentence, {"x-scopes": [], "x-rate-limit": "general"}


@extend_schema(
    summary="Approvals, new trades, results and each step of your billing, in order",
    description="Pass the last `id` that you have as `after`.",
    parameters=[AfterQuery],
)
class NotificationList(ProviderView, generics.ListAPIView):
    filters = fields.filtered_by(month=fields.by_month())
    serializer_class = NotificationSerializer
    schema = _AnyKeySchema()

    def scopes_for(self, method: str) -> list[str]:
        return []

    def get_queryset(self) -> QuerySet[Notification]:
        key: Any = self.request.user
        rows = notifications_of(provider_id=self.provider_id, topics=for_scopes(key.scopes))
        return rows.filter(id__gt=query(self.request, AfterQuery)["after"])
