"""The documents that providers accept."""

from django import forms
from django.contrib import admin
from django.db.models import Q

from flexledger.console.base.columns import state_badge
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.lists import by_case
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, instant
from flexledger.registry.models import Agreement
from flexledger.registry.operations import qualification
from flexledger.registry.values import AgreementText
from flexledger.rules.qualification import DOCUMENTS
from flexledger.web.fields import ParsedField


class AgreementForm(OperationForm):
    document = forms.ChoiceField(choices=list(DOCUMENTS.items()))
    text = ParsedField(
        AgreementText,
        widget=forms.Textarea,
        help_text="The whole text, or words that identify a published document exactly.",
    )


@admin.register(Agreement)
class AgreementAdmin(ViewOnlyAdmin):
    list_display = ["document", "version", "standing", "published"]
    list_filter = [by_case("standing", "standing", {"current": Q(is_current=True), "replaced": Q(is_current=False)})]
    search_fields = ["document", "text"]
    search_help_text = "Words in a title or a text"
    ordering = ["-is_current", "id"]
    fields = [*list_display, "text"]

    standing = column("is_current", "Standing", lambda is_current: state_badge("current" if is_current else "replaced"))
    published = instant("published_at", "Published")

    @operation(
        "Publish a version",
        permission="registry.add_agreement",
        form=AgreementForm,
        on_list=True,
        explain="It replaces the current version of that document.",
        confirm="Every provider must accept the new version before it next responds to an opportunity.",
    )
    def publish(self, call: Call, document: str, text: str) -> str:
        version = qualification.publish_agreement(document=document, text=text, **call.stamp)
        return f"{DOCUMENTS[document]}, version {version}, is published."
