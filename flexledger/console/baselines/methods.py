"""What staff set: methods, profiles and overrides."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q

from flexledger.baselines import sheets
from flexledger.baselines.models import Assignment, Override, Profile, stored_series
from flexledger.baselines.operations import methods, profiles
from flexledger.console.audit.parts import logged_at
from flexledger.console.base.columns import date_column, name_of, names_of, state_badge
from flexledger.console.base.forms import DatedSheetForm, ReasonForm
from flexledger.console.base.lists import by_case, by_code, by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, instant, plain
from flexledger.console.baselines.parts import OfAUnit, UnitForm, reason_field, values_section
from flexledger.core import typed
from flexledger.core.power import format_kw, format_mw
from flexledger.core.series import GAP, Series
from flexledger.core.text import count, words
from flexledger.core.values import Watts
from flexledger.registry.models import Unit
from flexledger.rules.assets import PLANNING_PROFILE
from flexledger.rules.baselines.case import HALF_HOUR
from flexledger.rules.baselines.methods import METHODS
from flexledger.rules.requirements import format_clock
from flexledger.web.fields import DateField, ParsedField, TimeField, beside, beside_the_file, choices


class AssignForm(UnitForm, ReasonForm):
    method = forms.ChoiceField(choices=choices(METHODS, blank="By the operator's table"), required=False)
    from_date = DateField("An earlier date changes baselines that may have been settled.", label="From")
    parameters = ParsedField(
        typed.settings,
        required=False,
        help_text="Any that differ from the defaults, such as same_day_adjustment=yes.",
    )
    field_order = ["unit", "method", "from_date", "parameters", "reason"]


@admin.register(Assignment)
class AssignmentAdmin(OfAUnit):
    list_display = ["unit", "unit_name", "provider", "first_day", "assigned_method", "reason"]
    list_filter = ["provider", by_code("method", "method", names_of(METHODS))]
    fields = [("unit", "provider"), ("first_day", "assigned_method"), ("settings", "reason"), ("assigned", "logged")]

    first_day = date_column("from_date", "From")
    assigned_method = column("method", "Method", lambda method: words(method) or "By the operator's table")
    settings = column(
        "parameters",
        "Parameters",
        lambda own: ", ".join(f"{words(k)}: {plain(v)}" for k, v in own.items()) or "The defaults",
    )
    assigned = instant("assigned_at", "Assigned")

    @operation(
        "Assign a method",
        permission="baselines.add_assignment",
        form=AssignForm,
        on_list=True,
        explain="From that day the whole unit uses this method, whatever the operator's table gives its assets.",
    )
    def assign(self, call: Call, unit: Unit, parameters: dict[str, object] | None, **values: Any) -> str:
        assignment = methods.MethodAssignment(**values, parameters=parameters or {})
        methods.assign_method(unit=unit, assignment=assignment, confirmed=call.confirmed, **call.stamp)
        return f"The method of unit {unit} is set."


class ProfilesForm(DatedSheetForm, ReasonForm):
    method = forms.ChoiceField(choices=choices(sheets.LAYOUTS))
    field_order = ["method", "file", "decimal", "dates", "reason"]


@admin.register(Profile)
class ProfileAdmin(ViewOnlyAdmin):
    list_display = ["subject", "shown_method", "first_day", "last_day", "reason"]
    list_filter = [by_code("method", "method", names_of(sheets.LAYOUTS))]
    search_fields = ["applies_to", "reason"]
    search_help_text = "A technology, or words in the reason"
    ordering = ["-first_date", "-id"]
    fields = [("shown_method", "subject"), ("first_day", "last_day"), "reason", ("loaded", "logged")]

    subject = column("applies_to", "Applies to", name_of)
    shown_method = column("method", "Method", words)
    first_day = date_column("first_date", "From")
    last_day = date_column("last_date", "To")
    loaded = instant("loaded_at", "Loaded")
    logged = logged_at("id")

    def sections(self, record: Profile) -> list[Section]:
        imports, title = record.imports_w(), "Import of one asset, kW"
        if record.method == PLANNING_PROFILE:
            return [Section(title, rows=[[words(season), format_kw(watts)] for season, [watts] in imports.items()])]
        rows = [
            [format_clock(index * HALF_HOUR), *map(format_kw, each)]
            for index, each in enumerate(zip(*imports.values(), strict=True))
        ]
        return [Section(title, ["Half hour from", *(f"{words(days)} days" for days in imports)], rows)]

    @operation(
        "Load profiles",
        permission="baselines.add_profile",
        form=ProfilesForm,
        on_list=True,
        explain="A planning profile's columns are metering, season, import_kw, from and to. A fixed reference's are "
        "technology, local_time, import_kw, from, to and, if they differ, days (working or non-working).",
    )
    def load(self, call: Call, method: str, file: Any, decimal: Any, dates: Any, reason: str) -> str:
        with beside_the_file():
            drafts, uses = sheets.read_profiles(file.file, method=method, decimal=decimal or None, dates=dates or None)
        call.columns.extend(uses)
        with beside({"profile-impossible": "file"}):
            loaded = profiles.load_profiles(drafts=drafts, reason=reason, confirmed=call.confirmed, **call.stamp)
        return f"Loaded {count(loaded, 'profile')}."


class OverrideForm(UnitForm):
    start = TimeField()
    end = TimeField(is_end=True)
    watts = ParsedField(Watts, label="Baseline, MW", help_text="Export is positive, so demand is negative.")
    reason = reason_field()


class OverrideFileForm(DatedSheetForm, UnitForm):
    reason = reason_field()


_STANDS = "It stands over a book's values and any calculation, until it is withdrawn."


def _range(override: Override) -> str:
    watts = [int(each) for run in stored_series(override.runs).runs for each in run.watts if each != GAP]
    return " to ".join(dict.fromkeys(map(format_mw, (min(watts), max(watts))))) if watts else ""


@admin.register(Override)
class OverrideAdmin(OfAUnit):
    list_display = ["unit", "unit_name", "provider", "starts", "ends", "value", "state", "reason"]
    list_filter = [
        by_case("standing", "state", {"in-force": Q(withdrawn_by=None), "withdrawn": ~Q(withdrawn_by=None)}),
        "provider",
        by_days("starts_at", "day"),
    ]
    fields = [("unit", "provider"), ("starts", "ends"), ("reason", "made"), ("state", "withdrawal"), "logged"]

    value = computed("Baseline, MW", _range)
    made = instant("set_at", "Set")
    state = column("withdrawal", "State", lambda reason: state_badge("withdrawn" if reason else "in-force"))

    def sections(self, record: Override) -> list[Section]:
        return [values_section("Values", {"MW (export +)": stored_series(record.runs)})]

    def _override(self, call: Call, unit: Unit, series: Series, reason: str) -> str:
        made = methods.override(unit=unit, series=series, reason=reason, confirmed=call.confirmed, **call.stamp)
        return f"The baseline of {made} is set."

    @operation("Set a value", permission="baselines.add_override", form=OverrideForm, on_list=True, explain=_STANDS)
    def set_value(self, call: Call, unit: Unit, reason: str, **value: int) -> str:
        with beside({"baseline-impossible": "watts"}):
            return self._override(call, unit, methods.FlatValue(**value).series(), reason)

    @operation(
        "Load a series",
        permission="baselines.add_override",
        form=OverrideFileForm,
        on_list=True,
        explain=f"Columns: start and end, by the London clock, and mw, with export positive. {_STANDS}",
    )
    def load(self, call: Call, unit: Unit, file: Any, decimal: Any, dates: Any, reason: str) -> str:
        with beside_the_file():
            series, uses = sheets.read_values(file.file, decimal=decimal or None, dates=dates or None)
        call.columns.extend(uses)
        with beside({"baseline-impossible": "file", "": "file"}):
            return self._override(call, unit, series, reason)

    @operation(
        "Withdraw the override",
        form=ReasonForm,
        when=lambda override: not override.withdrawn_by,
        explain="The unit's usual baseline applies again to that period, even if it has been settled.",
    )
    def withdraw(self, call: Call, reason: str) -> str:
        methods.withdraw_override(override=call.record, reason=reason, **call.stamp)
        return "It is withdrawn."
