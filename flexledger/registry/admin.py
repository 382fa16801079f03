from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from unfold.decorators import action

from flexledger.eventlog.actors import Actor
from flexledger.interfaces.admin import ViewOnlyAdmin, instant, needs
from flexledger.registry import operations
from flexledger.registry.models import ApiKey, Provider, Unit, Zone


@admin.register(Provider)
class ProviderAdmin(ViewOnlyAdmin):
    list_display = ["name", "ref", "vat_number"]
    search_fields = ["name", "ref"]
    ordering = ["name", "id"]
    fields = ["name", "ref", "vat_number", "address", "readings_chain"]
    actions_detail = ["issue_key"]

    @admin.display(description="Address")
    def address(self, provider: Provider) -> str:
        return provider.contact.address if hasattr(provider, "contact") else ""

    @admin.display(description="Number in the log")
    def readings_chain(self, provider: Provider) -> int:
        return provider.id

    has_issue_permission = needs("registry.add_apikey")

    @action(description="Issue an API key", permissions=["issue"], icon="key")
    def issue_key(self, request: HttpRequest, object_id: str) -> HttpResponse:
        provider = self.viewed(request, object_id)

        def issue() -> HttpResponse:
            key = operations.issue_api_key(provider=provider, by=Actor.staff(request.user.pk), now=timezone.now())
            advice = "Copy it now and pass it on securely. Only its hash is kept, so it cannot be shown again."
            return self.page(request, f"New API key for {provider}", explanation=advice, secret=key)

        explanation = f"Whoever holds the key can read the data of {provider} and send its readings."
        return self.operation_page(request, title="Issue an API key", explanation=explanation, act=issue)


@admin.register(ApiKey)
class ApiKeyAdmin(ViewOnlyAdmin):
    list_display = ["__str__", "provider", "issued", "revoked"]
    list_select_related = ["provider"]
    list_filter = ["provider"]
    search_fields = ["prefix"]
    ordering = ["-issued_at"]
    fields = ["prefix", "provider", "issued", "revoked"]
    actions_detail = ["revoke"]

    issued = instant("issued_at", "Issued")
    revoked = instant("revoked_at", "Revoked")

    has_revoke_permission = needs("registry.delete_apikey")

    @action(description="Revoke", permissions=["revoke"], icon="key_off")
    def revoke(self, request: HttpRequest, object_id: str) -> HttpResponse:
        key = self.viewed(request, object_id)

        def revoke() -> HttpResponse:
            operations.revoke_api_key(prefix=key.prefix, by=Actor.staff(request.user.pk), now=timezone.now())
            messages.success(request, f"{key} is revoked.")
            return redirect("admin:registry_apikey_changelist")

        explanation = f"{key}, of {key.provider}, will stop working at once. This cannot be undone."
        return self.operation_page(request, title="Revoke the key", explanation=explanation, act=revoke)


@admin.register(Zone)
class ZoneAdmin(ViewOnlyAdmin):
    list_display = fields = search_fields = ["ref", "name"]
    ordering = ["ref"]


@admin.register(Unit)
class UnitAdmin(ViewOnlyAdmin):
    list_display = fields = ["ref", "provider", "zone", "minutes"]
    list_select_related = ["provider", "zone"]
    list_filter = ["provider", "minutes"]
    search_fields = ["ref"]
    ordering = ["ref"]
