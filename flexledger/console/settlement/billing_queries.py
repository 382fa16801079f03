"""Queries and their messages."""

from django import forms
from django.contrib import admin

from flexledger.console.base.columns import month_column
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, instant
from flexledger.core.calendar import london_text
from flexledger.settlement.models import Query
from flexledger.settlement.operations import billing_queries
from flexledger.web.fields import ParsedField


class MessageForm(OperationForm):
    text = ParsedField(
        billing_queries.Message, label="Message", widget=forms.Textarea, help_text="The provider sees it."
    )


@admin.register(Query)
class QueryAdmin(ViewOnlyAdmin):
    list_display = ["number", "provider", "shown_month", "award", "shown_state", "raised_by", "raised"]
    list_select_related = ["bill__provider", "provider", "award"]
    list_filter = ["state", "provider", by_days("raised_at", "day raised")]
    search_fields = ["=id", "provider__name", "award__ref"]
    search_help_text = "A query's number, a provider or an award"
    fields = [("bill", "award"), ("shown_state", "raised_by"), ("raised", "closed")]

    number = column("id", "Query", "Query {}".format)
    shown_month = month_column("bill.month")
    raised_by = column("is_from_provider", "Raised by", lambda is_theirs: "The provider" if is_theirs else "Staff")
    closed = instant("closed_at", "Closed")
    raised = instant("raised_at", "Raised")

    def sections(self, record: Query) -> list[Section]:
        rows = [
            [london_text(each.sent_at), record.provider if each.is_from_provider else "The operator", each.body.text]
            for each in record.messages.select_related("body").order_by("id")
        ]
        return [Section("Thread", ["When", "From", "Message"], rows, left=3)]

    @operation(
        "Reply",
        form=MessageForm,
        when=lambda query: not query.closed_at,
        explain="The query stays open, and still holds its bill.",
    )
    def reply(self, call: Call, text: str) -> str:
        billing_queries.add_message(query=call.record, text=text, **call.stamp)
        return "Your reply is sent."

    @operation(
        "Resolve",
        form=MessageForm,
        when=lambda query: not query.closed_at,
        explain="Make any change first: a bill that is due, and that nothing else holds, is final within a minute.",
        confirm="A resolved query cannot be opened again.",
    )
    def resolve(self, call: Call, text: str) -> str:
        billing_queries.close_query(query=call.record, text=text, **call.stamp)
        return "The query is resolved."
