"""For the operator's finance system: every provider's invoices and credit notes."""

from functools import cached_property
from typing import Any

from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.bills import as_pdf
from flexledger.api.fields import AnyAccept, DateParameter, by_choice, by_month, by_ref, filtered_by
from flexledger.api.invoices import InvoiceDetailSerializer, InvoiceSerializer, as_ubl
from flexledger.api.jobs import MayBeJob
from flexledger.api.operator.base import OperatorView
from flexledger.background import kinds
from flexledger.core.errors import Unknown
from flexledger.output import pdf
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations import invoices
from flexledger.settlement.queries.finance_codes import CodeBook, read_documents
from flexledger.web import downloads


class CodesSerializer(serializers.Serializer):
    supplier_number = serializers.CharField(allow_blank=True)
    purchase_order = serializers.CharField(allow_blank=True)
    cost_centre = serializers.CharField(allow_blank=True)
    ledger_code = serializers.CharField(allow_blank=True)


class OperatorInvoiceSerializer(InvoiceSerializer):
    provider = serializers.CharField(source="provider.ref")
    recorded_date = serializers.DateField(help_text="When the portal issued or recorded it.")
    codes = serializers.SerializerMethodField()

    @cached_property
    def _book(self) -> CodeBook:
        return CodeBook()

    @extend_schema_field(CodesSerializer)
    def get_codes(self, invoice: Invoice) -> dict[str, str]:
        return self._book.of(invoice)._asdict()


class OperatorInvoiceDetailSerializer(OperatorInvoiceSerializer, InvoiceDetailSerializer):
    provider_name = serializers.CharField(source="document.provider.name")
    vat_number = serializers.CharField(source="document.provider.vat_number", allow_blank=True)
    caution = serializers.CharField(
        source="document.caution", allow_blank=True, help_text="If it may replace a document that a restore lost."
    )


class _InvoiceView(OperatorView):
    view_permission = "settlement.view_invoice"

    def get_queryset(self) -> QuerySet[Invoice]:
        return Invoice.objects.select_related("provider")

    @property
    def invoice(self) -> Invoice:
        return get_object_or_404(self.get_queryset(), id=self.kwargs["id"])


@extend_schema(
    summary="Every invoice and credit note", description="Purchases and sales, with the codes for the finance system."
)
class InvoiceList(_InvoiceView, generics.ListAPIView):
    filters = filtered_by(
        provider=by_ref("provider__ref", "provider"),
        month=by_month(),
        kind=by_choice(Invoice.Kind.values, "kind"),
        recorded_from=DateParameter(source="recorded_date__gte", required=False, help_text="The first day."),
        recorded_to=DateParameter(source="recorded_date__lte", required=False, help_text="The last day."),
    )
    serializer_class = OperatorInvoiceSerializer

    def paginate_queryset(self, queryset: Any) -> Any:
        page = super().paginate_queryset(queryset)
        read_documents(page or ())
        return page


class InvoiceDetail(_InvoiceView):
    @extend_schema(
        summary="Any provider's invoice",
        description="With its lines, payments and codes.",
        responses=OperatorInvoiceDetailSerializer,
    )
    def get(self, request: Request, **route: int) -> Response:
        return Response(OperatorInvoiceDetailSerializer(self.invoice).data)


class InvoicePdf(MayBeJob, _InvoiceView):
    content_negotiation_class = AnyAccept
    work = kinds.INVOICE_PDF

    def sized_by(self) -> tuple[Any, ...]:
        return (self.invoice,)

    @as_pdf
    @extend_schema(summary="Any provider's invoice as PDF", description="Its SHA-256 is the invoice's `sha256`.")
    def get(self, request: Request, **route: int) -> HttpResponse:
        if not (invoice := self.invoice).has_pdf:
            raise Unknown("this is the provider's own invoice, so the portal has no PDF of it")
        content = invoices.printed(invoice=invoice, **self.stamp)
        return downloads.attachment(content, filename=f"{invoice.number}.pdf", content_type=pdf.MEDIA_TYPE)


class InvoiceUbl(MayBeJob, _InvoiceView):
    content_negotiation_class = AnyAccept
    work = kinds.INVOICE_UBL

    def sized_by(self) -> tuple[Any, ...]:
        return (self.invoice,)

    @as_ubl
    @extend_schema(summary="Any provider's invoice as a Peppol e-invoice")
    def get(self, request: Request, **route: int) -> HttpResponse:
        return downloads.invoice_ubl(self.invoice)
