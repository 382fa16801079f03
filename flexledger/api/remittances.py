"""What the operator's payment runs send to a provider."""

from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request

from flexledger.api.base import ProviderView
from flexledger.api.bills import as_pdf
from flexledger.api.fields import AnyAccept, PoundsField
from flexledger.output import pdf
from flexledger.settlement.finance.advice import advice_pdf
from flexledger.settlement.queries.payment_runs import remittances_of
from flexledger.web import downloads


class RemittanceLineSerializer(serializers.Serializer):
    invoice = serializers.IntegerField(source="invoice_id")
    number = serializers.CharField(source="invoice.number")
    amount = PoundsField(source="amount_pence", help_text="Negative for a credit note.")


class RemittanceSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    reference = serializers.CharField(help_text="As your bank statement will show it.")
    state = serializers.CharField(
        help_text="`approved` until the bank has `paid` it. Otherwise `set-off`, `returned` or `cancelled`."
    )
    amount = PoundsField(source="amount_pence")
    account_ending = serializers.CharField(allow_blank=True)
    planned_date = serializers.DateField(source="run.pay_date")
    paid_date = serializers.DateField(allow_null=True)
    returned_date = serializers.DateField(allow_null=True)
    lines = RemittanceLineSerializer(many=True)


@extend_schema(summary="Your remittances", description="Each is one payment, with the documents that it settles.")
class RemittanceList(ProviderView, generics.ListAPIView):
    serializer_class = RemittanceSerializer
    owned = remittances_of


class RemittancePdf(ProviderView):
    content_negotiation_class = AnyAccept

    @as_pdf
    @extend_schema(summary="A remittance advice as PDF", description="It says where the payment stands now.")
    def get(self, request: Request, **route: int) -> HttpResponse:
        remittance = get_object_or_404(remittances_of(provider_id=self.provider_id), id=route["id"])
        return downloads.attachment(advice_pdf(remittance), filename=f"{remittance}.pdf", content_type=pdf.MEDIA_TYPE)
