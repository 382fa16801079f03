from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers

from flexledger.api.base import ProviderView
from flexledger.api.baselines import DayLeftOutSerializer
from flexledger.api.fields import DECIMAL, SERIES, InstantField, MegawattsField, by_month, by_ref
from flexledger.baselines.models import AccuracyReport, Nomination
from flexledger.baselines.recipes import Nominated, as_runs, as_series
from flexledger.core.calendar import parse_instant
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput
from flexledger.core.power import format_mw, parse_mw
from flexledger.rules.baselines import Battery
from flexledger.rules.formats import baseline_parts as parts
from flexledger.rules.formats.series import read_series, write_series

_TEXT = {"type": "string"}
FORMS = {
    "mw": {**DECIMAL, "description": "One value. Export is positive."},
    "series": SERIES,
    "template": {
        "type": "array",
        "description": "A row for each half hour of the London week that it covers.",
        "items": {"type": "object", "properties": {"day_of_week": _TEXT, "local_time": _TEXT, "power_kw": DECIMAL}},
    },
    "shape": {**SERIES, "description": "For last-observation: what the weather or a power curve would give."},
    "battery": {
        "type": "object",
        "description": "For last-observation: its state when an event between `start` and `end` is instructed.",
        "properties": {"charge_mwh": DECIMAL, "capacity_mwh": DECIMAL},
    },
}


def read_nomination(document: object) -> dict[str, Any]:
    fields = Fields.root(document)
    fields.allow_only(("start", "end", *FORMS))
    given = [form for form in FORMS if parts.has(fields, form)]
    if len(given) != 1:
        fields.refuse(f"must have exactly one of {', '.join(FORMS)}")
    times = {name: fields.optional(name, parse_instant) for name in ("start", "end")}
    for name in times:
        if given in (["series"], ["shape"]) and parts.has(fields, name):
            fields.refuse(f"cannot be given with a {given[0]}, which has its own times", name)
    if given == ["battery"] and not parts.has(fields, "end"):
        fields.refuse("is missing; a battery's charge is stated for a time", "end")
    battery = parts.read_battery(fields.child("battery")) if "battery" in given else None
    template = parts.read_template(fields.objects("template"))
    terms = Nominated(
        watts=fields.optional("mw", parse_mw),
        series=as_runs(read_series(fields, "series")),
        template=list(template) if set(template) != {None} else [],
        shape=as_runs(read_series(fields, "shape")),
        battery_wh=(battery.charge_wh, battery.capacity_wh) if battery else None,
    )
    if not fields.problems and terms == Nominated():
        fields.refuse("has no values", given[0])
    if fields.problems:
        raise InvalidInput(fields.problems)
    return {"terms": terms, **times}


class NominationSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at", allow_null=True)
    terms = serializers.SerializerMethodField()
    submitted_at = InstantField()
    too_late_for = serializers.ListField(
        child=serializers.IntegerField(), help_text="The ids of events that had already been instructed."
    )

    @extend_schema_field({"type": "object", "properties": FORMS})
    def get_terms(self, nomination: Nomination) -> dict[str, Any]:
        terms = nomination.terms
        return parts.present(
            mw=None if terms.watts is None else format_mw(terms.watts),
            series=write_series(as_series(terms.series)) or None,
            template=parts.write_template(terms.template) or None,
            shape=write_series(as_series(terms.shape)) or None,
            battery=terms.battery_wh and parts.write_battery(Battery(*terms.battery_wh)),
        )


class NextNominationSerializer(serializers.Serializer):
    due_at = InstantField(help_text="The first instant that is too late for `applies_at`.")
    applies_at = InstantField()
    four_week_average_mw = MegawattsField(allow_null=True, help_text="As of today. Send it as `mw` to nominate it.")
    days = serializers.ListField(child=serializers.DateField())
    days_left_out = DayLeftOutSerializer(many=True)
    cause = serializers.CharField(allow_blank=True, help_text="Why there is no average, if there is none.")


class AccuracyReportSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    unit = serializers.CharField(source="unit.ref")
    month = serializers.CharField()
    minutes = serializers.IntegerField(help_text="Contracted, nominated, metered and not dispatched.")
    unmetered_minutes = serializers.IntegerField()
    net_error = serializers.CharField(allow_null=True, help_text="As a share of capacity: 0.1 is 10%.")
    absolute_error = serializers.CharField(allow_null=True)
    needs_review = serializers.BooleanField()
    measured_at = InstantField()


class AccuracyFilters(serializers.Serializer):
    unit = by_ref("unit__ref", "unit")
    month = by_month()


@extend_schema(
    summary="How well your nominations matched the meter, by month",
    description="A large error opens a review by the operator's staff.",
)
class AccuracyList(ProviderView, generics.ListAPIView):
    filters = AccuracyFilters
    serializer_class = AccuracyReportSerializer

    def get_queryset(self) -> QuerySet[AccuracyReport]:
        return AccuracyReport.objects.owned_by(self.provider_id).select_related("unit")
