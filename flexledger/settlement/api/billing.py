from typing import Any

from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.core.calendar import Month, london_date, parse_date
from flexledger.core.errors import Unknown
from flexledger.core.money import format_pence, parse_pounds
from flexledger.interfaces import downloads, pdf, problems
from flexledger.interfaces.api import (
    MAX_ID,
    AnyAccept,
    Body,
    InstantField,
    MonthParameter,
    Parsed,
    PoundsField,
    body,
    by_choice,
    by_month,
    by_ref,
    query,
    text,
)
from flexledger.registry.api import ProviderView
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement import queries
from flexledger.settlement.api.serializers import LineChangeSerializer, VersionQuery
from flexledger.settlement.invoices.printing import statement_pdf
from flexledger.settlement.models import Adjustment, Bill, Invoice, Notification, Revision
from flexledger.settlement.operations import cycle, invoices
from flexledger.settlement.queries import bills

as_pdf = extend_schema(responses={(200, pdf.MEDIA_TYPE): OpenApiTypes.BINARY, **problems.responses(409)})


class BillSerializer(serializers.Serializer):
    month = serializers.CharField()
    mode = serializers.CharField(help_text="`self-billing`, or `provider-invoice` if you send your own.")
    stage = serializers.SerializerMethodField(
        help_text="`provisional`, `on-hold` or `deferred`; then `invoiced`, `paid` or `nothing-to-pay`. "
        "A final month is `adjustment-to-invoice` while one waits, and `award-held` if all but a held award is paid."
    )
    cut_off_at = InstantField(help_text="Later readings count only if staff approve them.")
    final_due_at = InstantField(help_text="When a self-billed month becomes final, if nothing holds it.")
    finalised_at = InstantField(allow_null=True)
    invoice = serializers.IntegerField(source="invoice_id", allow_null=True)

    def get_stage(self, bill: Bill) -> str:
        return bills.stage(bill)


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

    @extend_schema_field(problems.PlaceAndCauseSerializer(many=True))
    def get_blockers(self, bill: Bill) -> Any:
        return [] if bill.finalised_at else problems.written(bills.blockers(bill))

    @extend_schema_field(AmountSerializer(allow_null=True))
    def get_to_invoice(self, bill: Bill) -> Any:
        if bill.finalised_at:
            return None
        due = invoices.amount_due(bill.provider, queries.statement_of(provider_id=bill.provider_id, month=bill.period))
        return dict(zip(("net", "vat"), map(format_pence, due), strict=True))

    @extend_schema_field(VatTotalSerializer(many=True))
    def get_vat_totals(self, bill: Bill) -> Any:
        if bill.finalised_at:
            return []
        statement = queries.statement_of(provider_id=bill.provider_id, month=bill.period)
        document = bills.next_document(provider_id=bill.provider_id, statement=statement, now=timezone.now())
        return VatTotalSerializer(document.totals, many=True).data

    @extend_schema_field(InstantField(allow_null=True))
    def get_statement_due_at(self, bill: Bill) -> Any:
        return InstantField().to_representation(bills.statement_due_at(bill)) if bill.mode == PROVIDER_INVOICE else None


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
        found = bills.bill_of(provider_id=self.provider_id, month=month)
        return Response(BillDetailSerializer(bills.with_stages(Bill.objects.filter(id=found.id)).get()).data)


class StatementPdf(ProviderView):
    content_negotiation_class = AnyAccept

    @as_pdf
    @extend_schema(
        summary="A statement as PDF", description="The same figures, for printing or filing.", parameters=[VersionQuery]
    )
    def get(self, request: Request, month: Month) -> HttpResponse:
        statement = queries.statement_of(provider_id=self.provider_id, month=month, **query(request, VersionQuery))
        name = f"statement-{month}-v{statement.version}.pdf"
        return downloads.attachment(statement_pdf(statement), filename=name, content_type=pdf.MEDIA_TYPE)


class InvoiceSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    number = serializers.CharField()
    kind = serializers.CharField(
        help_text="`invoice` or `credit-note`; for charges that you owe, `sales-invoice` or `sales-credit-note`. "
        "A credit note's amounts are negative."
    )
    mode = serializers.CharField()
    month = serializers.CharField(allow_null=True, help_text="Null if it has only adjustments.")
    issue_date = serializers.DateField()
    due_date = serializers.DateField()
    net = PoundsField(source="net_pence")
    vat = PoundsField(source="vat_pence")
    gross = PoundsField(source="gross_pence")
    outstanding = PoundsField(source="outstanding_pence")
    status = serializers.SerializerMethodField(help_text="`due`, `overdue` or `paid`.")

    def get_status(self, invoice: Invoice) -> str:
        return invoice.status_on(london_date(timezone.now()))


class InvoiceLineSerializer(serializers.Serializer):
    kind = serializers.CharField()
    award = serializers.CharField(allow_blank=True)
    description = serializers.CharField()
    quantity = serializers.CharField()
    unit = serializers.CharField(allow_blank=True)
    price = serializers.CharField()
    net = PoundsField(source="net_pence")
    vat_percent = serializers.IntegerField(
        allow_null=True, help_text="That of the supply which it is for, or corrects."
    )


class PaymentSerializer(serializers.Serializer):
    amount = PoundsField(source="amount_pence")
    paid_date = serializers.DateField()
    reference = serializers.CharField()


class InvoiceDetailSerializer(InvoiceSerializer):
    statement_version = serializers.IntegerField(source="document.statement_version", allow_null=True)
    supply_date = serializers.DateField(source="document.supply_date")
    vat_percent = serializers.IntegerField(
        source="document.vat_percent", allow_null=True, help_text="Null if it bears no VAT, or has several rates."
    )
    vat_totals = VatTotalSerializer(source="document.by_rate", many=True)
    lines = InvoiceLineSerializer(source="document.rated_lines", many=True)
    payments = PaymentSerializer(many=True)
    head_position = serializers.IntegerField(source="document.head_position")
    head_hash = serializers.CharField(source="document.head_hash", help_text="Of the market's log when it was issued.")
    sha256 = serializers.CharField(allow_blank=True, help_text="Of its PDF.")


class OwnInvoiceBody(Body):
    month = MonthParameter(default=None, allow_null=True, help_text="Leave it out to invoice only adjustments.")
    number = text(60)
    issue_date = Parsed(parse_date)
    net = Parsed(parse_pounds, source="net_pence", help_text="The bill's `to_invoice`. Negative for a credit note.")
    vat = Parsed(parse_pounds, source="vat_pence")


class InvoiceFilters(serializers.Serializer):
    month = by_month()
    kind = by_choice(Invoice.Kind.values, "kind")


class InvoiceList(ProviderView, generics.ListAPIView):
    filters = InvoiceFilters
    serializer_class = InvoiceSerializer

    def get_queryset(self) -> QuerySet[Invoice]:
        return Invoice.objects.owned_by(self.provider_id)

    @extend_schema(
        summary="Your invoices and credit notes",
        description="Self-billed, your own, and the operator's sales invoices to you.",
    )
    def get(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        return super().get(request, *args, **kwargs)

    @extend_schema(
        summary="Accept a statement by sending your own invoice",
        description="Only if you are not self-billed. The amounts must be the bill's `to_invoice`.",
        request=OwnInvoiceBody,
        responses={201: InvoiceDetailSerializer},
    )
    def post(self, request: Request) -> Response:
        values = body(request, OwnInvoiceBody)
        month, own = values.pop("month"), invoices.OwnInvoice(**values)
        invoice = cycle.take_own_invoice(
            provider_id=self.provider_id, month=month, own=own, by=self.actor, now=timezone.now()
        )
        return Response(InvoiceDetailSerializer(invoice).data, status=201)


class _OneInvoice(ProviderView):
    @property
    def invoice(self) -> Invoice:
        return get_object_or_404(Invoice.objects.owned_by(self.provider_id), id=self.kwargs["id"])


class InvoiceDetail(_OneInvoice):
    @extend_schema(
        summary="One invoice, with its lines and payments",
        description="It never changes once issued: a correction is a new document.",
        responses=InvoiceDetailSerializer,
    )
    def get(self, request: Request, **route: int) -> Response:
        return Response(InvoiceDetailSerializer(self.invoice).data)


class InvoicePdf(_OneInvoice):
    content_negotiation_class = AnyAccept

    @as_pdf
    @extend_schema(
        summary="A self-billing or sales invoice as PDF", description="Its SHA-256 is the invoice's `sha256`."
    )
    def get(self, request: Request, **route: int) -> HttpResponse:
        if not (invoice := self.invoice).has_pdf:
            raise Unknown("this is your own invoice, so the portal has no PDF of it")
        content = invoices.printed(invoice=invoice, by=cycle.BY, now=timezone.now())
        return downloads.attachment(content, filename=f"{invoice.number}.pdf", content_type=pdf.MEDIA_TYPE)


class AdjustmentSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    month = serializers.CharField(allow_null=True)
    award = serializers.CharField(source="award.ref", allow_null=True)
    amount = PoundsField(source="amount_pence", help_text="Before VAT.")
    reason = serializers.CharField()
    made_at = InstantField()
    invoice = serializers.IntegerField(source="invoice_id", allow_null=True, help_text="Null until it is on one.")


class AdjustmentFilters(serializers.Serializer):
    month = by_month()
    award = by_ref("award__ref", "award")


@extend_schema(
    summary="Your adjustments", description="Amounts that go on your next invoice, with the reason for each."
)
class AdjustmentList(ProviderView, generics.ListAPIView):
    filters = AdjustmentFilters
    serializer_class = AdjustmentSerializer

    def get_queryset(self) -> QuerySet[Adjustment]:
        return Adjustment.objects.owned_by(self.provider_id).select_related("award")


class RevisionSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    month = serializers.CharField()
    award = serializers.CharField(source="award.ref")
    cause = serializers.CharField(help_text="`correction`, `late` or `after-invoice`.")
    why = serializers.ListField(child=serializers.CharField(), help_text="What changed, in words.")
    difference = PoundsField(source="difference_pence")
    lines = LineChangeSerializer(many=True)
    state = serializers.CharField(help_text="`waiting`, `approved` or `rejected`.")
    reason = serializers.CharField(allow_blank=True)


class RevisionFilters(serializers.Serializer):
    month = by_month()
    award = by_ref("award__ref", "award")
    state = by_choice([each for each in Revision.State.values if each != Revision.State.OVERTAKEN], "state")


@extend_schema(
    summary="Changes to your statements that need the operator's approval",
    description="Such as a correction that raises a payment, readings sent after the cut-off, or any change to an "
    "invoiced month.",
)
class RevisionList(ProviderView, generics.ListAPIView):
    filters = RevisionFilters
    serializer_class = RevisionSerializer

    def get_queryset(self) -> QuerySet[Revision]:
        return (
            Revision.objects.owned_by(self.provider_id).exclude(state=Revision.State.OVERTAKEN).select_related("award")
        )


class NotificationSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    kind = serializers.CharField()
    month = serializers.CharField(allow_null=True)
    text = serializers.CharField()
    sent_at = InstantField()


class AfterQuery(serializers.Serializer):
    after = serializers.IntegerField(default=0, min_value=0, max_value=MAX_ID, help_text="The last id that you have.")


class NotificationFilters(serializers.Serializer):
    month = by_month()


@extend_schema(
    summary="Each step of your billing, in order",
    description="Pass the last `id` that you have as `after`.",
    parameters=[AfterQuery],
)
class NotificationList(ProviderView, generics.ListAPIView):
    filters = NotificationFilters
    serializer_class = NotificationSerializer

    def get_queryset(self) -> QuerySet[Notification]:
        return Notification.objects.owned_by(self.provider_id).filter(id__gt=query(self.request, AfterQuery)["after"])
