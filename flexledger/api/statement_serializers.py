from typing import Any

import msgspec
from django.urls import reverse
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from flexledger.api import fields
from flexledger.api.fields import InstantField, MegawattsField, MinuteField, MonthParameter, PoundsField
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries.bills import awaits_review
from flexledger.settlement.queries.statements import lines_of, rebounds_of, results_in, wins_by_unit


class StatementsQuery(serializers.Serializer):
    month = MonthParameter(required=False, help_text="Only this month's.")
    all_versions = serializers.BooleanField(required=False, help_text="Include versions that were reissued.")


class VersionQuery(serializers.Serializer):
    version = serializers.IntegerField(
        required=False, min_value=1, max_value=1_000_000, help_text="Default: the latest."
    )


class _Figures(serializers.Serializer):
    availability = PoundsField(source="availability_pence")
    utilisation = PoundsField(source="utilisation_pence")
    total = PoundsField(source="total_pence", help_text="Pounds, before VAT.")
    missing_minutes = serializers.IntegerField(help_text="Dispatched minutes for which some unit sent no reading.")
    needs_review = serializers.BooleanField(
        help_text="A gap might have raised the payment, so it is for staff to accept."
    )
    awaits_review = fields.Computed(
        awaits_review, serializers.BooleanField(), source="*", help_text="Staff have yet to accept those gaps."
    )
    recovery_breaches = serializers.IntegerField(help_text="NIE events after which the group rebounded too far.")
    market_position = serializers.IntegerField(help_text="How much of the market's log the calculation saw.")
    readings_position = serializers.IntegerField(help_text="How much of your chain of readings it saw.")

    def url_of(self, route: str, statement: Statement, *more: object) -> str:
        path = reverse(f"api:{route}", args=[statement.month, *more])
        return str(self.context["request"].build_absolute_uri(f"{path}?version={statement.version}"))


class HoldSerializer(serializers.Serializer):
    code = serializers.CharField(source="hold_code")
    reason = serializers.CharField(source="hold_reason")


class AwardResultSerializer(_Figures):
    award = serializers.CharField(source="award.ref")
    scheme = serializers.CharField(source="award.scheme")
    silent_share = serializers.CharField(allow_blank=True, help_text="The greatest among its lines, if any has one.")
    estimated_minutes = serializers.IntegerField(help_text="Dispatched minutes that rest on the operator's estimate.")
    held = serializers.SerializerMethodField(help_text="Why the award is not settled yet. Its amounts are then zero.")
    url = serializers.SerializerMethodField()

    @extend_schema_field(HoldSerializer(allow_null=True))
    def get_held(self, result: AwardResult) -> Any:
        return HoldSerializer(result).data if result.is_held else None

    def get_url(self, result: AwardResult) -> str:
        return self.url_of("statement-award", self.context["statement"], result.award.ref)


def _figure(help_text: str) -> serializers.CharField:
    return serializers.CharField(required=False, help_text=help_text)


class LineSerializer(serializers.Serializer):
    kind = serializers.ChoiceField(["availability", "utilisation"])
    start = serializers.DateTimeField()
    end = serializers.DateTimeField()
    minutes = serializers.IntegerField()
    amount = serializers.CharField(help_text="Pounds, rounded once, half a penny up.")
    exact_amount = serializers.CharField(help_text="Pounds before rounding, as a fraction.")
    missing_minutes = serializers.IntegerField()
    partly_missing_minutes = serializers.IntegerField(help_text="Missing minutes in which some other unit did report.")
    price = _figure("£/MWh")
    dispatched_mw = _figure("Positive for demand down or generation up.")
    baseline_mw = _figure("The group's mean or, under peak-reduction, its lowest half hour.")
    metered_mw = _figure("Likewise. A unit or an asset with no reading is taken to sit at its baseline.")
    delivery = _figure("(metered − baseline) / dispatched or, under nie-flex, delivered / instructed energy.")
    multiplier = _figure("The mean of the minutes' performance multipliers.")
    share = _figure("The part of price × MW × hours that is paid.")
    unavailable_minutes = serializers.IntegerField(required=False)
    reduced_minutes = serializers.IntegerField(
        required=False, help_text="Those paid on the capacity of the group's assets, which was less than was sold."
    )
    performance = _figure("The mean of delivery held between 0 and 1: the event's, or the mean of the month's events.")
    factor = _figure("What availability is multiplied by.")
    rounded_delivery = _figure("Under the flexible-power schemes, the mean of each minute's whole-percent delivery.")
    event_factor = _figure("What the event counts as in the factor on availability.")
    instructed_mwh = _figure("The energy instructed, less any notices (nie-flex) or unpaid part (curtailment).")
    delivered_mwh = _figure("Under nie-flex and curtailment, the energy that is paid for.")
    shortfall_mwh = _figure("Under curtailment, the reduction that did not come.")
    raised_mwh = _figure("Under curtailment, the export above the baseline.")
    silent_share = _figure(
        "The mean part of a unit's capacity that was silent while the rest reported: the worst unit's."
    )
    estimated_minutes = serializers.IntegerField(required=False, help_text="Those that rest on an estimate.")
    week_factor = _figure("Under nie-flex, this week's own factor, before earlier weeks are weighed in.")
    factor_missing_minutes = serializers.IntegerField(
        required=False, help_text="Under nie-flex, the missing minutes of the events behind the factor."
    )


class LinkedLineSerializer(LineSerializer):
    url = serializers.URLField(help_text="Its working.")


class ReboundSerializer(serializers.Serializer):
    start = MinuteField()
    end = MinuteField()
    minutes_over = serializers.IntegerField()
    minutes_unchecked = serializers.IntegerField(help_text="For want of a reading or a baseline.")
    worst_baseline_mw = MegawattsField(source="worst_baseline_w", allow_null=True)
    worst_metered_mw = MegawattsField(source="worst_metered_w", allow_null=True)


class AwardLinesSerializer(AwardResultSerializer):
    recovery = fields.Computed(
        rebounds_of,
        ReboundSerializer(many=True),
        source="*",
        help_text="NIE's check on the rest of the window after each event.",
    )
    case_url = serializers.SerializerMethodField()
    lines = serializers.SerializerMethodField()

    def get_case_url(self, result: AwardResult) -> str | None:
        return None if result.is_held else self.url_of("statement-case", self.context["statement"], result.award.ref)

    @extend_schema_field(LinkedLineSerializer(many=True))
    def get_lines(self, result: AwardResult) -> Any:
        statement = self.context["statement"]
        return [
            {**msgspec.to_builtins(line), "url": self.url_of("statement-line", statement, result.award.ref, number)}
            for number, line in enumerate(lines_of(result), 1)
        ]


class LineWorkingSerializer(LineSerializer):
    working = serializers.ListField(
        child=serializers.DictField(),
        help_text="A row for each minute of an event, window of availability or half hour of peak reduction. "
        "Under nie-flex, availability also has a row for each event and week behind its factor.",
    )


class StatementSerializer(_Figures):
    month = serializers.CharField()
    version = serializers.IntegerField()
    status = serializers.CharField(
        help_text="`provisional`; `final` once invoiced; `adjusted` for a version after that."
    )
    issued_at = InstantField()
    held_awards = serializers.IntegerField(help_text="Awards that are not in the totals yet.")
    url = serializers.SerializerMethodField()

    def get_url(self, statement: Statement) -> str:
        return self.url_of("statement", statement)


class UnitWinsSerializer(serializers.Serializer):
    group = serializers.CharField(source="name", help_text="The unit's ref, or the one that several units keep.")
    awards = serializers.IntegerField()
    held_awards = serializers.IntegerField()
    missing_minutes = serializers.IntegerField()
    total = PoundsField(source="total_pence", help_text="Pounds, before VAT.")


class StatementAwardsSerializer(StatementSerializer):
    auction_wins = fields.Computed(
        wins_by_unit, UnitWinsSerializer(many=True), source="*", help_text="The awards from auctions, added up by unit."
    )
    awards = fields.Computed(results_in, AwardResultSerializer(many=True), source="*")


class LineChangeSerializer(serializers.Serializer):
    kind = serializers.CharField()
    start = serializers.CharField()
    end = serializers.CharField()
    before = serializers.CharField(allow_null=True, help_text="Null if the line is new.")
    after = serializers.CharField(allow_null=True, help_text="Null if it has gone.")


class AwardChangeSerializer(serializers.Serializer):
    award = serializers.CharField(source="result.award.ref")
    before = PoundsField(source="before_pence")
    after = PoundsField(source="result.total_pence")
    difference = PoundsField(source="difference_pence")
    why = fields.texts()
    lines = LineChangeSerializer(many=True)


class StatementChangesSerializer(serializers.Serializer):
    version = serializers.IntegerField()
    changes = AwardChangeSerializer(many=True)
