"""Invoices, and the adjustments that wait for one."""

from typing import Any

from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.bills import VatTotalSerializer, as_pdf
from flexledger.api.fields import (
    AnyAccept,
    Body,
    Computed,
    InstantField,
    MonthParameter,
    Parsed,
    PoundsField,
    body,
    by_choice,
    by_month,
    by_ref,
    filtered_by,
)
from flexledger.api.jobs import MayBeJob
from flexledger.background import kinds
from flexledger.core.calendar import london_date, parse_date
from flexledger.core.values import Pence
from flexledger.settlement.invoices import ubl
from flexledger.settlement.models import Adjustment, Invoice
from flexledger.settlement.operations import cycle, invoices
from flexledger.web import downloads

as_ubl = extend_schema(
    description="Peppol BIS 3.0 UBL, with the same amounts as the PDF. Its bytes never change.",
    responses={(200, ubl.MEDIA_TYPE): OpenApiTypes.BINARY},
)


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
    status = Computed(
        lambda row: row.status_on(london_date(timezone.now())), source="*", help_text="`due`, `overdue` or `paid`."
    )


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
    number = Parsed(invoices.InvoiceNumber)
    issue_date = Parsed(parse_date)
    net = Parsed(Pence, source="net_pence", help_text="The bill's `to_invoice`. Negative for a credit note.")
    vat = Parsed(Pence, source="vat_pence")


@extend_schema(
    summary="Your invoices and credit notes",
    description="Self-billed, your own, and the operator's sales invoices to you.",
)
class InvoiceList(ProviderView, generics.ListAPIView):
    checks_first = True
    filters = filtered_by(month=by_month(), kind=by_choice(Invoice.Kind.values, "kind"))
    serializer_class = InvoiceSerializer
    owned = Invoice.objects.owned_by

    @extend_schema(
        summary="Accept a statement by sending your own invoice",
        description="Only if you are not self-billed. The amounts must be the bill's `to_invoice`.",
        request=OwnInvoiceBody,
        responses={201: InvoiceDetailSerializer},
    )
    def post(self, request: Request) -> Response:
        values = body(request, OwnInvoiceBody)
        month, own = values.pop("month"), invoices.OwnInvoice(**values)
        invoice = cycle.take_own_invoice(provider_id=self.provider_id, month=month, own=own, **self.stamp)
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


class InvoicePdf(MayBeJob, _OneInvoice):
    content_negotiation_class = AnyAccept
    work = kinds.INVOICE_PDF

    def sized_by(self) -> tuple[Any, ...]:
        return (self.invoice,)

    @as_pdf
    @extend_schema(
        summary="A self-billing or sales invoice as PDF", description="Its SHA-256 is the invoice's `sha256`."
    )
    def get(self, request: Request, **route: int) -> HttpResponse:
        return downloads.invoice_pdf(self.invoice, now=timezone.now())


class InvoiceUbl(MayBeJob, _OneInvoice):
    content_negotiation_class = AnyAccept
    work = kinds.INVOICE_UBL

    def sized_by(self) -> tuple[Any, ...]:
        return (self.invoice,)

    @as_ubl
    @extend_schema(summary="A self-billing or sales invoice as a Peppol e-invoice")
    def get(self, request: Request, **route: int) -> HttpResponse:
        return downloads.invoice_ubl(self.invoice)


class AdjustmentSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    month = serializers.CharField(allow_null=True)
    award = serializers.CharField(source="award.ref", allow_null=True)
    amount = PoundsField(source="amount_pence", help_text="Before VAT.")
    reason = serializers.CharField()
    made_at = InstantField()
    invoice = serializers.IntegerField(source="invoice_id", allow_null=True, help_text="Null until it is on one.")


@extend_schema(
    summary="Your adjustments", description="Amounts that go on your next invoice, with the reason for each."
)
class AdjustmentList(ProviderView, generics.ListAPIView):
    filters = filtered_by(month=by_month(), award=by_ref("award__ref", "award"))
    serializer_class = AdjustmentSerializer
    owned = Adjustment.objects.select_related("award").owned_by
