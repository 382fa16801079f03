from typing import Any

from django import forms
from django.contrib import admin

from flexledger.core.errors import broken
from flexledger.core.power import format_kv, parse_kv
from flexledger.core.text import count, parse_ref, parse_text
from flexledger.eventlog.admin import staff
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    SheetForm,
    ViewOnlyAdmin,
    column,
    joined,
    link,
    operation,
    words,
)
from flexledger.registry.formats import zones as zone_format
from flexledger.registry.models import Postcode, Zone
from flexledger.registry.operations import zones
from flexledger.rules.products import PRODUCTS, ZONE_TYPES


class ZoneForm(OperationForm):
    ref = ParsedField(parse_ref)
    name = ParsedField(parse_text)
    type = forms.ChoiceField(
        choices=[("", "Choose"), *((kind, "LV" if kind == "lv" else words(kind)) for kind in ZONE_TYPES)]
    )
    voltage_v = ParsedField(
        parse_kv, label="Voltage, kV", required=False, help_text="No asset connected above it may trade."
    )
    products = forms.MultipleChoiceField(
        choices=[(code, product.name) for code, product in PRODUCTS.items()],
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="For a new zone or a new type, tick none to allow the usual products.",
    )

    def adapt(self, record: Zone | None) -> None:
        if record:
            self.initial = {**vars(record), "voltage_v": record.voltage_v and format_kv(record.voltage_v)}
            self.fields["ref"].disabled = True


@admin.register(Zone)
class ZoneAdmin(ViewOnlyAdmin):
    list_display = ["ref", "name", "kind", "voltage"]
    list_filter = ["type"]
    search_fields = ["ref", "name"]
    ordering = ["ref"]
    fields = [*list_display, "allowed"]

    kind = column("type", "Type", lambda kind: "LV" if kind == "lv" else words(kind) or "Not set")
    voltage = column("voltage_v", "Voltage, kV", format_kv)
    allowed = column("products", "Products", lambda codes: ", ".join(PRODUCTS[code].name for code in codes) or "None")

    @operation("Define a zone", permission="registry.add_zone", form=ZoneForm, on_list=True)
    def define(self, call: Call, **values: Any) -> str:
        if Zone.objects.filter(ref=values["ref"]).exists():
            raise broken("ref-in-use", "there is already such a zone", "ref")
        return self.amend(call, **values)

    @operation("Change the zone", permission="registry.change_zone", form=ZoneForm)
    def amend(self, call: Call, products: list[str], **values: Any) -> str:
        keeps_type = call.record and call.record.type == values["type"]
        draft = zones.ZoneSettings(**values, products=products if products or keeps_type else None)
        zones.set_zones(drafts=[draft], by=staff(call.request), now=call.now)
        return f"Zone {draft.ref} is saved."

    @operation(
        "Load zones",
        permission="registry.change_zone",
        form=SheetForm,
        on_list=True,
        explain="Columns: ref, name, type (secure, dynamic or lv), voltage_kv and products. A blank cell changes "
        "nothing.",
    )
    def load(self, call: Call, file: Any, decimal: Any) -> str:
        changed = zones.set_zones(
            drafts=zone_format.read_zones(file.file, decimal=decimal or None), by=staff(call.request), now=call.now
        )
        return f"Defined or changed {count(changed, 'zone')}."


class PostcodesForm(SheetForm):
    decimal = None  # type: ignore[assignment]


@admin.register(Postcode)
class PostcodeAdmin(ViewOnlyAdmin):
    list_display = ["postcode"]
    search_fields = ["^postcode"]
    ordering = ["postcode"]
    fields = ["postcode", "hv", "lv"]

    hv = column("hv_zone_ids", "HV zones", lambda ids: joined([link(zone) for zone in Zone.objects.filter(id__in=ids)]))
    lv = column("lv_zone_ids", "LV zones", lambda ids: joined([link(zone) for zone in Zone.objects.filter(id__in=ids)]))

    @operation(
        "Load postcodes",
        permission="registry.change_zone",
        form=PostcodesForm,
        on_list=True,
        explain=f"Columns: {', '.join(zone_format.POSTCODES.columns)}. Postcodes that the file does not list are "
        "left alone.",
    )
    def load(self, call: Call, file: Any) -> str:
        return str(
            zones.load_postcodes(drafts=zone_format.read_postcodes(file.file), by=staff(call.request), now=call.now)
        )
