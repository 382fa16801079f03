from django.contrib import admin
from django.contrib.auth.models import User
from django.http import HttpResponse

from flexledger.dispatch.models import OperatorKey
from flexledger.dispatch.operations.operator_keys import issue_operator_key, revoke_operator_key
from flexledger.eventlog.admin import staff as actor_of
from flexledger.interfaces.admin import Call, ViewOnlyAdmin, instant, operation


@admin.register(OperatorKey)
class OperatorKeyAdmin(ViewOnlyAdmin):
    list_display = ["__str__", "staff", "issued", "revoked"]
    list_select_related = ["staff"]
    ordering = ["-issued_at"]
    fields = ["prefix", "staff", "issued", "revoked"]

    issued = instant("issued_at", "Issued")
    revoked = instant("revoked_at", "Revoked")

    @operation(
        "Issue a key for my account",
        permission="dispatch.add_operatorkey",
        on_list=True,
        explain="Whoever holds the key can dispatch with your permissions. Give each control system its own account.",
    )
    def issue(self, call: Call) -> HttpResponse:
        assert isinstance(call.request.user, User)
        key = issue_operator_key(staff=call.request.user, by=actor_of(call.request), now=call.now)
        advice = "Copy it now. Only its hash is kept, so it cannot be shown again."
        return self.page(call.request, "New operator key", explanation=advice, secret=key)

    @operation(
        "Revoke the key",
        permission="dispatch.delete_operatorkey",
        when=lambda key: not key.revoked_at,
        explain="It will stop working at once. This cannot be undone.",
    )
    def revoke(self, call: Call) -> str:
        revoke_operator_key(prefix=call.record.prefix, by=actor_of(call.request), now=call.now)
        return f"{call.record} is revoked."
