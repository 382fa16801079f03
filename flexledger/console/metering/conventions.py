from collections.abc import Mapping
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http.response import HttpResponseBase
from django.shortcuts import redirect

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, instant
from flexledger.core.values import Ref
from flexledger.metering import options
from flexledger.metering.models import SavedConventions
from flexledger.metering.operations import conventions
from flexledger.registry.models import Provider
from flexledger.web.fields import ParsedField, set_choices
from flexledger.web.meter_questions import option_fields


def options_text(texts: Mapping[str, str]) -> str:
    return "; ".join(f"{options.OPTIONS[name].label}: {text}" for name, text in texts.items())


class ProviderForm(OperationForm):
    provider_id = forms.TypedChoiceField(label="Provider", coerce=int)

    def adapt(self, record: Any) -> None:
        providers = ((provider.id, str(provider)) for provider in Provider.objects.order_by("name"))
        set_choices(self.fields["provider_id"], [("", "Choose"), *providers])


class ConventionsForm(ProviderForm):
    name = ParsedField(Ref, help_text="Such as the meter operator's name. It replaces any of the same name.")

    def adapt(self, record: SavedConventions | None) -> None:
        super().adapt(record)
        self.fields |= option_fields(options.SAVED)
        if record:
            self.initial = {"provider_id": record.provider_id, "name": record.name, **record.options}
            self.fields["provider_id"].disabled = self.fields["name"].disabled = True


@admin.register(SavedConventions)
class SavedConventionsAdmin(ViewOnlyAdmin):
    list_display = fields = ["name", "provider", "conventions", "saved"]
    list_filter = ["provider"]
    search_fields = ["name", "provider__name"]
    search_help_text = "Their name, or a provider's"
    ordering = ["provider__name", "name"]

    conventions = column("options", "Conventions", options_text)
    saved = instant("saved_at", "Saved")

    @operation(
        "Save conventions",
        permission="metering.add_savedconventions",
        form=ConventionsForm,
        on_list=True,
        explain="Conventions say what a provider's meter files leave unsaid, so that an upload need only name them.",
    )
    def save(self, call: Call, *, provider_id: int, name: str, **given: object) -> str:
        named = conventions.NamedConventions(name=name, given=given)
        conventions.save_conventions(provider_id=provider_id, conventions=named, **call.stamp)
        return f"Saved as {name}."

    @operation(
        "Change",
        permission="metering.add_savedconventions",
        form=ConventionsForm,
        explain="Files that were already handed in keep the conventions that they had.",
    )
    def amend(self, call: Call, **values: Any) -> str:
        return self.save(call, **values)

    @operation(
        "Remove",
        permission="metering.delete_savedconventions",
        explain="Stored readings are not affected.",
        confirm="Uploads that name these conventions will be refused until they are saved again.",
    )
    def remove(self, call: Call) -> HttpResponseBase:
        conventions.remove_conventions(provider_id=call.record.provider_id, name=call.record.name, **call.stamp)
        messages.success(call.request, f"Removed {call.record.name}.")
        return redirect(self.url("changelist"))
