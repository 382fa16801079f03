"""A button on the page of each record that has a person's details."""

from operator import attrgetter
from typing import Any

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.assets.assets import AssetAdmin
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section
from flexledger.console.dispatch.availability import UnavailabilityAdmin
from flexledger.console.dispatch.follow_ups import FollowUpAdmin
from flexledger.console.providers.accounts import AccountRequestAdmin, ProviderUserAdmin
from flexledger.console.providers.providers import ProviderAdmin
from flexledger.console.providers.suppliers import SupplierRecordAdmin
from flexledger.console.settlement.billing_queries import QueryAdmin
from flexledger.erasure import operations, queries
from flexledger.erasure.plans import Subject
from flexledger.erasure.subjects import assets, business, people
from flexledger.registry.models import AccountRequest, AssetVersion, Provider, SupplierRecord
from flexledger.settlement.models import Query


def _sections(preview: queries.Preview) -> list[Section]:
    if preview.objections:
        return [Section("It cannot be erased yet", rows=[[f"{capfirst(each.cause)}."] for each in preview.objections])]
    if not preview.erased:
        return [Section("Nothing to erase", note="The record has no such details, or they have been erased.")]
    return [
        Section("What is erased", ["Place", "Holds"], preview.erased, left=2),
        Section("What stays", rows=[[each] for each in preview.stays]),
    ]


def _offer(pages: type[ViewOnlyAdmin], subject: Subject, label: str, permission: str, *, when: Any) -> None:
    # An asset is erased from the page of any of its versions.
    model, key = (AssetVersion, "asset_id") if subject is assets.ASSET else (subject.model, "pk")
    id_of = attrgetter(key)
    admin.site.unregister(model)

    @admin.register(model)
    class Erasable(pages):  # type: ignore[valid-type,misc]
        @operation(label, permission=permission, when=when, confirm="What is listed below is erased for good.")
        def erase(self, call: Call) -> str:
            if operations.erase(subject=subject, record_id=id_of(call.record), **call.stamp):
                return "The details are erased."
            return "There was nothing to erase."

        def page(self, request: HttpRequest, title: str, **context: Any) -> HttpResponse:
            if title == label:
                preview = queries.preview(subject, id_of(context["original"]), now=timezone.now())
                context["sections"] = _sections(preview)
                if (preview.objections or not preview.erased) and not context["form"].is_bound:
                    context["form"] = None
            response: HttpResponse = super().page(request, title, **context)
            return response


_PERSON, _BANK, _SIGNED = "registry.delete_person", "registry.delete_supplierdetails", attrgetter("signatory_id")

_offer(ProviderUserAdmin, people.USER, "Erase their details", _PERSON, when=lambda row: not row.is_active)
_offer(
    AccountRequestAdmin,
    people.APPLICANT,
    "Erase the applicant's details",
    _PERSON,
    when=lambda row: row.state != AccountRequest.State.WAITING,
)
_offer(UnavailabilityAdmin, people.NOTICE, "Erase the signatory's name", _PERSON, when=_SIGNED)
_offer(FollowUpAdmin, people.FOLLOW_UP, "Erase the signatory's name", _PERSON, when=_SIGNED)
_offer(
    ProviderAdmin,
    business.PROVIDER,
    "Erase the address",
    "registry.delete_providercontact",
    when=lambda row: row.status == Provider.Status.TERMINATED,
)
_offer(
    SupplierRecordAdmin,
    business.BANK,
    "Erase these details",
    _BANK,
    when=lambda row: row.state not in SupplierRecord.PENDING,
)
_offer(
    AssetAdmin,
    assets.ASSET,
    "Erase the address and meter points",
    "registry.delete_assetdetails",
    when=lambda row: row.ends_at or row.state in (AssetVersion.State.REJECTED, AssetVersion.State.WITHDRAWN),
)
_offer(
    QueryAdmin,
    business.QUERY,
    "Erase the messages",
    "settlement.delete_querytext",
    when=lambda row: row.state != Query.State.OPEN,
)
