from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import Body, Computed, InstantField, Parsed, body, texts
from flexledger.core.errors import refuse_if_any
from flexledger.core.values import Name
from flexledger.registry.models import SupplierRecord
from flexledger.registry.operations import qualification, suppliers
from flexledger.registry.queries import qualification as standing
from flexledger.registry.values import MAX_EMAIL_LENGTH, AccountNumber, Address, CompanyNumber, SortCode, VatNumber
from flexledger.rules.qualification import MAX_ANSWER_MINUTES, Answers
from flexledger.web import problems


class StandingSerializer(serializers.Serializer):
    ref = serializers.CharField(source="provider.ref")
    name = serializers.CharField(source="provider.name")
    status = serializers.CharField(
        source="provider.status", help_text="`qualifying`, `contracted`, `suspended` or `terminated`."
    )
    pin_answered_at = InstantField(source="provider.pin_answered_at", allow_null=True)
    pqq_outcome = serializers.CharField(
        source="provider.pqq_outcome", allow_blank=True, help_text="`passed`, `referred` to staff, or `failed`."
    )
    standstill_ends_at = InstantField(source="provider.standstill_ends_at", allow_null=True)
    self_billing_until = serializers.DateField(
        allow_null=True, help_text="The last day of your self-billing agreement. Null if none is in force."
    )
    outstanding = problems.PlaceAndCauseSerializer(
        many=True, help_text="Commercial steps. `eligibility/` adds the rest."
    )
    products = texts(help_text="Those that your answers let you offer: all, unless you will not build the API.")


@extend_schema(responses=StandingSerializer)
class _Step(ProviderView):
    """Each step answers with where the provider now stands."""

    def standing(self) -> Response:
        return Response(StandingSerializer(standing.progress(self.provider, now=timezone.now())).data)


class Standing(_Step):
    @extend_schema(
        summary="Where you stand in commercial qualification",
        description="`outstanding` lists the steps that are left before a contract.",
    )
    def get(self, request: Request) -> Response:
        return self.standing()


class PinBody(Body):
    name = Parsed(Name, help_text="Your company's legal name.")
    company_number = Parsed(CompanyNumber, default="")


class Pin(_Step):
    @extend_schema(
        summary="Answer the periodic indicative notice",
        description="The first step of qualification, which registers your interest.",
        request=PinBody,
    )
    def put(self, request: Request) -> Response:
        qualification.answer_pin(provider=self.provider, **body(request, PinBody), **self.stamp)
        return self.standing()


def _minutes(help_text: str) -> serializers.IntegerField:
    return serializers.IntegerField(min_value=0, max_value=MAX_ANSWER_MINUTES, help_text=help_text)


class PqqBody(Body):
    will_build_api = serializers.BooleanField(help_text="If not, you can offer only the products that do not need it.")
    can_send_metering = serializers.BooleanField()
    response_minutes = _minutes("From a signal to delivery.")
    hold_minutes = _minutes("How long a response can last.")
    mandatory_exclusion_applies = serializers.BooleanField(help_text="Under the procurement regulations.")
    discretionary_exclusion_applies = serializers.BooleanField(help_text="If so, the operator's staff decide.")
    accepts_confidentiality = serializers.BooleanField()


class Pqq(_Step):
    @extend_schema(
        summary="Answer the pre-qualification questionnaire",
        description="Answers that fail are recorded, and get a 422 that names each criterion. You may answer again. "
        "Once you have a contract, you can only change `will_build_api` to true.",
        request=PqqBody,
    )
    def put(self, request: Request) -> Response:
        answers = Answers(**body(request, PqqBody))
        refuse_if_any(qualification.answer_pqq(provider=self.provider, answers=answers, **self.stamp))
        return self.standing()


class AgreementSerializer(serializers.Serializer):
    document = serializers.CharField()
    title = serializers.CharField(source="get_document_display")
    version = serializers.IntegerField()
    text = serializers.CharField()
    published_at = InstantField()
    accepted_at = InstantField(allow_null=True)


@extend_schema(
    summary="The six sections of the service agreement, and the self-billing agreement",
    description="The latest version of each, with its text and when you accepted it.",
)
class AgreementList(ProviderView, generics.ListAPIView):
    serializer_class = AgreementSerializer
    owned = standing.agreements_for


class AcceptanceBody(Body):
    version = serializers.IntegerField(help_text="The version that you have read.")


class Accept(_Step):
    @extend_schema(
        summary="Accept one of them",
        description="Name the `version` that you have read. Only the latest can be accepted. "
        "The self-billing agreement runs for 12 months, and accepting it again renews it.",
        request=AcceptanceBody,
    )
    def put(self, request: Request, document: str) -> Response:
        version = body(request, AcceptanceBody)["version"]
        qualification.accept_agreement(provider=self.provider, document=document, version=version, **self.stamp)
        return self.standing()


class SupplierBody(Body):
    address = Parsed(Address)
    vat_number = Parsed(
        VatNumber,
        default="",
        help_text="Leave it out if you are not registered for VAT. Only a UK number is paid VAT.",
    )
    remittance_email = serializers.EmailField(max_length=MAX_EMAIL_LENGTH)
    account_name = Parsed(Name)
    sort_code = Parsed(SortCode)
    account_number = Parsed(AccountNumber)


class SupplierRecordSerializer(serializers.Serializer):
    state = serializers.CharField(help_text="`waiting`, `checked`, `in-force` or `rejected`.")
    reason = Computed(lambda row: row.reason if row.state == SupplierRecord.State.REJECTED else "", source="*")
    address = serializers.CharField(source="details.address")
    vat_number = serializers.CharField(allow_blank=True)
    remittance_email = serializers.CharField(source="details.remittance_email")
    account_name = serializers.CharField(source="details.account_name")
    sort_code = serializers.CharField(source="details.sort_code")
    account_number_ends = Computed(lambda number: number[-4:], source="details.account_number")


class SupplierSerializer(serializers.Serializer):
    in_force = SupplierRecordSerializer(allow_null=True)
    latest = SupplierRecordSerializer(help_text="What you last sent, whatever became of it.")


class Supplier(ProviderView):
    @extend_schema(
        summary="Your supplier details",
        description="Those in force, and those that you last sent. Only the end of the account number is shown.",
        responses=SupplierSerializer,
    )
    def get(self, request: Request) -> Response:
        return Response(SupplierSerializer(standing.given_details(provider_id=self.provider_id)).data)

    @extend_schema(
        summary="Give or change your supplier details",
        description="A change of bank account waits for two members of the operator's staff. A change of VAT number "
        "waits for one, and you must then accept the self-billing agreement again.",
        request=SupplierBody,
        responses=SupplierSerializer,
    )
    def put(self, request: Request) -> Response:
        supplier = suppliers.Supplier(**body(request, SupplierBody))
        suppliers.submit_details(provider=self.provider, supplier=supplier, **self.stamp)
        return self.get(request)
