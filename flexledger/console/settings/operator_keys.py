from django.contrib import admin
from django.contrib.auth.models import User
from django.db.models import Q
from django.http import HttpResponse

from flexledger.console.base.columns import state_badge
from flexledger.console.base.lists import by_case
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.operations import staff as actor_of
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, computed, instant
from flexledger.dispatch.models import OperatorKey
from flexledger.dispatch.operations.operator_keys import issue_operator_key, revoke_operator_key


@admin.register(OperatorKey)
class OperatorKeyAdmin(ViewOnlyAdmin):
    list_display = ["key", "holder", "shown_state", "issued", "revoked"]
    list_select_related = ["staff"]
    list_filter = [by_case("standing", "state", {"active": Q(revoked_at=None), "revoked": ~Q(revoked_at=None)})]
    search_fields = ["prefix", "staff__username"]
    search_help_text = "A username, or the characters after flk_"
    ordering = ["-issued_at"]
    fields = [("key", "holder"), ("issued", "revoked"), "shown_state"]

    issued = instant("issued_at", "Issued")
    revoked = instant("revoked_at", "Revoked")
    holder = column("staff", "Acts as", str)
    key = computed("Key", str)
    shown_state = computed("State", lambda key: state_badge("revoked" if key.revoked_at else "active"))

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
        explain="Issue its replacement first, if a control system uses it.",
        confirm="The key stops working at once.",
    )
    def revoke(self, call: Call) -> str:
        revoke_operator_key(prefix=call.record.prefix, by=actor_of(call.request), now=call.now)
        return f"{call.record} is revoked."
