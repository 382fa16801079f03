import re
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import Body, InstantField, Parsed, body, text
from flexledger.core.calendar import london_date
from flexledger.core.errors import Unknown, quote, refuse_if_any
from flexledger.registry.models import Agreement, SupplierDetails, SupplierRecord
from flexledger.registry.operations import qualification, suppliers
from flexledger.registry.queries import qualification as standing
from flexledger.registry.queries import vat
from flexledger.rules.identifiers import parse_vat_number
from flexledger.rules.qualification import Answers
from flexledger.web import problems


class StandingSerializer(serializers.Serializer):
    ref = serializers.CharField()
    name = serializers.CharField()
    status = serializers.CharField(help_text="`qualifying`, `contracted`, `suspended` or `terminated`.")
    pin_answered_at = InstantField(allow_null=True)
    pqq_outcome = serializers.CharField(allow_blank=True, help_text="`passed`, `referred` to staff, or `failed`.")
    standstill_ends_at = InstantField(allow_null=True)
    self_billing_until = serializers.DateField(
        allow_null=True, help_text="The last day of your self-billing agreement. Null if none is in force."
    )
    outstanding = problems.PlaceAndCauseSerializer(
        many=True, help_text="Commercial steps. `eligibility/` adds the rest."
    )


class _Step(ProviderView):
    """Each step answers with where the provider now stands."""

    def standing(self) -> Response:
        provider = self.provider
        outstanding = problems.written(standing.before_trading(provider, now=timezone.now()))
        until = vat.registration(provider.id).agreed_until(london_date(timezone.now()))
        found = {**vars(provider), "self_billing_until": until, "outstanding": outstanding}
        return Response(StandingSerializer(found).data)


class Standing(_Step):
    @extend_schema(
        summary="Where you stand in commercial qualification",
        description="`outstanding` lists the steps that are left before a contract.",
        responses=StandingSerializer,
    )
    def get(self, request: Request) -> Response:
        return self.standing()


class PinBody(Body):
    name = text(help_text="Your company's legal name.")
    company_number = text(20, default="")


class Pin(_Step):
    @extend_schema(
        summary="Answer the periodic indicative notice",
        description="The first step of qualification, which registers your interest.",
        request=PinBody,
        responses=StandingSerializer,
    )
    def put(self, request: Request) -> Response:
        qualification.answer_pin(provider=self.provider, **body(request, PinBody), by=self.actor, now=timezone.now())
        return self.standing()


class PqqBody(Body):
    will_build_api = serializers.BooleanField()
    can_send_metering = serializers.BooleanField()
    response_minutes = serializers.IntegerField(min_value=0, max_value=100_000, help_text="From a signal to delivery.")
    hold_minutes = serializers.IntegerField(min_value=0, max_value=100_000, help_text="How long a response can last.")
    mandatory_exclusion_applies = serializers.BooleanField(help_text="Under the procurement regulations.")
    discretionary_exclusion_applies = serializers.BooleanField(help_text="If so, the operator's staff decide.")
    accepts_confidentiality = serializers.BooleanField()


class Pqq(_Step):
    @extend_schema(
        summary="Answer the pre-qualification questionnaire",
        description="Answers that fail are recorded, and get a 422 that names each criterion. You may answer again.",
        request=PqqBody,
        responses=StandingSerializer,
    )
    def put(self, request: Request) -> Response:
        answers = Answers(**body(request, PqqBody))
        refuse_if_any(
            qualification.answer_pqq(provider=self.provider, answers=answers, by=self.actor, now=timezone.now())
        )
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

    def get_queryset(self) -> QuerySet[Agreement]:
        return standing.agreements_for(provider_id=self.provider_id)


class AcceptanceBody(Body):
    version = serializers.IntegerField(help_text="The version that you have read.")


class Accept(_Step):
    @extend_schema(
        summary="Accept one of them",
        description="Name the `version` that you have read. Only the latest can be accepted. "
        "The self-billing agreement runs for 12 months, and accepting it again renews it.",
        request=AcceptanceBody,
        responses=StandingSerializer,
    )
    def put(self, request: Request, document: str) -> Response:
        version = body(request, AcceptanceBody)["version"]
        qualification.accept_agreement(
            provider=self.provider, document=document, version=version, by=self.actor, now=timezone.now()
        )
        return self.standing()


def _digits(length: int, **options: Any) -> Parsed:
    def parse(value: object) -> str:
        if not isinstance(value, str) or not re.fullmatch(rf"[0-9]{{{length}}}", digits := re.sub(r"[ -]", "", value)):
            raise ValueError(f"{quote(value)} is not text of {length} digits")
        return digits

    return Parsed(parse, **options)


class SupplierBody(Body):
    address = text(500, lines=True)
    vat_number = Parsed(
        parse_vat_number,
        default="",
        help_text="Leave it out if you are not registered for VAT. Only a UK number is paid VAT.",
    )
    remittance_email = serializers.EmailField(max_length=254)
    account_name = text()
    sort_code = _digits(6)
    account_number = _digits(8)


class SupplierRecordSerializer(serializers.Serializer):
    state = serializers.CharField(help_text="`waiting`, `checked`, `in-force` or `rejected`.")
    reason = serializers.SerializerMethodField()
    address = serializers.CharField(source="details.address")
    vat_number = serializers.CharField(allow_blank=True)
    remittance_email = serializers.CharField(source="details.remittance_email")
    account_name = serializers.CharField(source="details.account_name")
    sort_code = serializers.CharField(source="details.sort_code")
    account_number_ends = serializers.SerializerMethodField()

    def get_reason(self, record: SupplierRecord) -> str:
        return record.reason if record.state == SupplierRecord.State.REJECTED else ""

    def get_account_number_ends(self, record: SupplierRecord) -> str:
        return record.details.account_number[-4:]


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
        latest = SupplierRecord.objects.owned_by(self.provider_id).order_by("id").last()
        if latest is None:
            raise Unknown("you have not given any supplier details")
        in_force = standing.supplier_record(provider_id=self.provider_id, in_force=True)
        return Response(SupplierSerializer({"in_force": in_force, "latest": latest}).data)

    @extend_schema(
        summary="Give or change your supplier details",
        description="A change of bank account waits for two members of the operator's staff. A change of VAT number "
        "waits for one, and you must then accept the self-billing agreement again.",
        request=SupplierBody,
        responses=SupplierSerializer,
    )
    def put(self, request: Request) -> Response:
        given = body(request, SupplierBody)
        vat_number = given.pop("vat_number")
        suppliers.submit_details(
            provider=self.provider,
            details=SupplierDetails(**given),
            vat_number=vat_number,
            by=self.actor,
            now=timezone.now(),
        )
        return self.get(request)
