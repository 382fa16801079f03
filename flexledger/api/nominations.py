from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers

from flexledger.api.base import ProviderView
from flexledger.api.baselines import DayLeftOutSerializer
from flexledger.api.fields import DECIMAL, SERIES, InstantField, MegawattsField, by_month, by_ref, filtered_by
from flexledger.baselines.models import AccuracyReport, Nomination
from flexledger.baselines.operations.nominations import NewNomination
from flexledger.baselines.recipes import as_series
from flexledger.core.calendar import parse_instant
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput
from flexledger.core.power import format_mw, parse_mw
from flexledger.rules.baselines.case import Battery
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


def read_nomination(document: object) -> NewNomination:
    fields = Fields.root(document)
    fields.allow_only(("start", "end", *FORMS))
    given: dict[str, Any] = {
        "start": fields.optional("start", parse_instant),
        "end": fields.optional("end", parse_instant),
        "battery": parts.read_battery(fields.child("battery")) if parts.has(fields, "battery") else None,
        "template": parts.read_template(fields.objects("template")) if parts.has(fields, "template") else None,
        "watts": fields.optional("mw", parse_mw),
        **{form: read_series(fields, form) for form in ("series", "shape") if parts.has(fields, form)},
    }
    if fields.problems:
        raise InvalidInput(fields.problems)
    return NewNomination(**given)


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
    four_week_average_mw = MegawattsField(
        source="average.watts", allow_null=True, help_text="As of today. Send it as `mw` to nominate it."
    )
    days = serializers.ListField(source="average.days", child=serializers.DateField())
    days_left_out = DayLeftOutSerializer(source="average.days_left_out", many=True)
    cause = serializers.CharField(
        source="average.cause", allow_blank=True, help_text="Why there is no average, if there is none."
    )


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


@extend_schema(
    summary="How well your nominations matched the meter, by month",
    description="A large error opens a review by the operator's staff.",
)
class AccuracyList(ProviderView, generics.ListAPIView):
    filters = filtered_by(unit=by_ref("unit__ref", "unit"), month=by_month())
    serializer_class = AccuracyReportSerializer
    owned = AccuracyReport.objects.select_related("unit").owned_by
