from copy import copy
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest

from flexledger.console.base.columns import name_of, names_of, see_also_column
from flexledger.console.base.forms import FileForm, OperationForm, SheetForm
from flexledger.console.base.lists import by_code
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, computed, joined, link
from flexledger.core.errors import Problem
from flexledger.core.files import MIB, check_size
from flexledger.core.power import format_kv
from flexledger.core.text import count
from flexledger.core.values import Name, Ref
from flexledger.publishing import geojson
from flexledger.publishing.operations import ShapeDraft, set_shapes
from flexledger.publishing.queries.zones import has_shape, public_zones
from flexledger.registry.formats import zones as zone_format
from flexledger.registry.models import AssetVersion, Postcode, Unit, Zone
from flexledger.registry.operations import zones
from flexledger.registry.values import Volts
from flexledger.rules.identifiers import parse_postcode
from flexledger.rules.products import PRODUCTS, ZONE_TYPES
from flexledger.web.fields import ParsedField, beside, beside_the_file

_MENDED_BY = {"sandbox": "ref", "zone-voltage": "voltage_v"}


class ZoneForm(OperationForm):
    ref = ParsedField(Ref, help_text="The code by which files and providers name it. It cannot be changed.")
    name = ParsedField(Name)
    type = forms.ChoiceField(choices=[("", "Choose"), *names_of(ZONE_TYPES).items()])
    voltage_v = ParsedField(
        Volts,
        label="Voltage, kV",
        required=False,
        help_text="No asset connected above it may trade. Left blank, it stays as it is.",
    )
    products = forms.MultipleChoiceField(
        choices=[(code, product.name) for code, product in PRODUCTS.items()],
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="For a new zone or a new type, tick none to allow the usual products.",
    )
    licence_area = ParsedField(Name, required=False, help_text="For reports and returns, as are the next two.")
    grid_supply_point = ParsedField(Name, required=False, help_text="Where it meets the transmission network.")
    constraint_trigger = ParsedField(
        Name, required=False, help_text="What makes flexibility necessary, such as thermal or voltage."
    )

    def adapt(self, record: Zone | None) -> None:
        if record:
            self.initial = {**vars(record), "voltage_v": record.voltage_v and format_kv(record.voltage_v)}
            self.fields["ref"].disabled = True


class ShapesForm(FileForm):
    max_bytes = geojson.MAX_BYTES

    file = forms.FileField(help_text="GeoJSON, in degrees of longitude and latitude.")
    match_by = ParsedField(
        Name,
        label="Property to match by",
        required=False,
        help_text="The one that holds each zone's ref or name. Left blank, it is the one that names the most zones.",
    )


def _is_large(call: Call, file: Any, match_by: str | None) -> bool:
    check_size(file.size, max_bytes=ShapesForm.max_bytes)
    return bool(file.size > MIB)


def _settings(old: Zone | None, products: list[str], **values: Any) -> zones.ZoneSettings:
    keeps_type = old and old.type == values["type"]
    values |= {name: values[name] or "" for name in Zone.NETWORK_FIELDS}
    return zones.ZoneSettings(**values, products=products if products or keeps_type else None)


@admin.register(Zone)
class ZoneAdmin(ViewOnlyAdmin):
    list_display = ["ref", "name", "kind", "voltage", "licence_area", "grid_supply_point", "allowed"]
    list_filter = [by_code("type", "type", names_of(ZONE_TYPES))]
    search_fields = ["ref", "name", "licence_area", "grid_supply_point"]
    search_help_text = "A zone's ref, name, licence area or grid supply point"
    ordering = ["ref"]
    fields = [("ref", "name"), ("kind", "voltage"), ("allowed", "mapped"), Zone.NETWORK_FIELDS, "see_also"]

    kind = column("type", "Type", lambda kind: name_of(kind) or "Not set")
    voltage = column("voltage_v", "Voltage, kV", format_kv)
    allowed = column("products", "Products", lambda codes: ", ".join(PRODUCTS[code].name for code in codes) or "None")
    mapped = computed("Shape on the map", lambda zone: "Loaded" if has_shape(zone) else "None")
    see_also = see_also_column({AssetVersion: "Assets", Unit: "Units"}, "zone_ref", "ref")

    @operation(
        "Define a zone",
        permission="registry.add_zone",
        form=ZoneForm,
        on_list=True,
        explain="A zone is a part of the network in which flexibility is bought. Load its postcodes next, so that "
        "assets fall into it.",
    )
    def define(self, call: Call, **values: Any) -> str:
        draft = _settings(None, **values)
        with beside(_MENDED_BY):
            zones.define_zone(draft=draft, confirmed=call.confirmed, **call.stamp)
        return f"Zone {draft.ref} is saved."

    @operation("Change the zone", form=ZoneForm, explain="Awards that have been made are not affected.")
    def amend(self, call: Call, **values: Any) -> str:
        draft = _settings(call.record, **values)
        with beside(_MENDED_BY):
            zones.set_zones(drafts=[draft], confirmed=call.confirmed, **call.stamp)
        return f"Zone {draft.ref} is saved."

    @operation(
        "Load zones",
        form=SheetForm,
        on_list=True,
        explain="Columns: ref, name, type (secure, dynamic or lv), voltage_kv, products, licence_area, "
        "grid_supply_point and constraint_trigger. A blank cell changes nothing.",
    )
    def load(self, call: Call, file: Any, decimal: Any) -> str:
        with beside_the_file():
            drafts, uses = zone_format.read_zones(file.file, decimal=decimal or None)
            call.columns.extend(uses)
            changed = zones.set_zones(drafts=drafts, confirmed=call.confirmed, **call.stamp)
        return f"Defined or changed {count(changed, 'zone')}."

    @operation(
        "Load shapes",
        form=ShapesForm,
        on_list=True,
        is_large=_is_large,
        explain="Shapes draw the public map, and nothing else: postcodes decide what is in a zone. Zones that the "
        "file does not name keep their shapes.",
    )
    def load_shapes(self, call: Call, file: Any, match_by: str | None) -> str:
        with beside_the_file():
            read = geojson.read_shapes(file.file, list(public_zones()), match_by=match_by)
        call.confirmed.require(Problem("", line) for line in read.report() if call.confirmed.only_checks)
        changed = set_shapes(drafts=read.drafts, **call.stamp)
        return " ".join([f"Stored {count(changed, 'new or changed shape')}.", *read.report()])

    @operation("Remove the shape", when=has_shape, explain="The zone leaves the public map, and stays in the list.")
    def remove_shape(self, call: Call) -> str:
        set_shapes(drafts=[ShapeDraft(zone=call.record.ref, outline=None)], **call.stamp)
        return "The shape is removed."


class PostcodesForm(SheetForm):
    decimal = None  # type: ignore[assignment]


def _as_stored(typed: str) -> str:
    try:
        return parse_postcode(typed)
    except ValueError:
        return " ".join(typed.upper().split())


@admin.register(Postcode)
class PostcodeAdmin(ViewOnlyAdmin):
    list_display = fields = ["postcode", "hv", "lv"]
    search_fields = ["postcode"]
    search_help_text = "A postcode or its start, such as EX1"
    ordering = ["postcode"]
    zones: dict[int, Zone] | None = None

    def get_search_results(self, request: HttpRequest, queryset: QuerySet[Postcode], search_term: str) -> Any:
        return queryset.filter(postcode__startswith=_as_stored(search_term)), False

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        """A postcode lists its zones by id, so the rows of a page, or of an export, share one reading of them."""
        changelist = super().get_changelist_instance(request)
        changelist.model_admin = copy(self)
        changelist.model_admin.zones = Zone.objects.only("name").in_bulk()
        return changelist

    def _links(self, ids: list[int]) -> str:
        known = self.zones or Zone.objects.in_bulk(ids)
        return joined([link(known[key]) for key in ids])

    @admin.display(description="HV zones")
    def hv(self, postcode: Postcode) -> str:
        return self._links(postcode.hv_zone_ids)

    @admin.display(description="LV zones")
    def lv(self, postcode: Postcode) -> str:
        return self._links(postcode.lv_zone_ids)

    @operation(
        "Load postcodes",
        permission="registry.change_zone",
        form=PostcodesForm,
        on_list=True,
        explain=f"Columns: {', '.join(zone_format.POSTCODES.columns)}. Postcodes that the file does not list are "
        "left alone. A file with only the HV columns leaves LV zones alone, and the other way round.",
    )
    def load(self, call: Call, file: Any) -> str:
        with beside_the_file():
            drafts, uses = zone_format.read_postcodes(file.file)
            call.columns.extend(uses)
            loaded = zones.load_postcodes(drafts=drafts, confirmed=call.confirmed, **call.stamp)
        return str(loaded)
