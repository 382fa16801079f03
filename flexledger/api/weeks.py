from typing import Any

import msgspec
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import AwardPart, PeriodSerializer
from flexledger.api.fields import Body, Computed, InstantField, KilowattsField, Parsed, PriceField, body
from flexledger.api.responses import LimitsBody, take_limits
from flexledger.core.errors import Unknown
from flexledger.core.values import Price
from flexledger.rules.cycles import Week
from flexledger.rules.requirements import Clock, ClockEnd, Days, format_clock
from flexledger.trades.operations import weeks as operations
from flexledger.trades.queries import weeks
from flexledger.trades.terms import MAX_WEEKLY_HOURS, DeclarationTerms, WeeklyHours
from flexledger.trades.values import DeclaredCapacity


class HoursBody(Body):
    days = Parsed(Days, help_text="Such as `mon-fri`.")
    start = Parsed(Clock, help_text="By the London clock, on the half hour.")
    end = Parsed(ClockEnd)

    def validate(self, attrs: dict[str, Any]) -> WeeklyHours:
        hours = WeeklyHours(**attrs)
        if causes := [problem.cause for problem in hours.problems()]:
            raise serializers.ValidationError(causes)
        return hours


class DeclarationBody(LimitsBody):
    capacity_kw = Parsed(DeclaredCapacity, help_text="Up to what was awarded. 0 offers nothing.")
    hours = serializers.ListField(
        child=HoursBody(), default=None, max_length=MAX_WEEKLY_HOURS, help_text="Default: all the awarded periods."
    )


def _declared(request: Request) -> DeclarationTerms:
    values = body(request, DeclarationBody)
    return DeclarationTerms(capacity_w=values["capacity_kw"], hours=values["hours"], limits=take_limits(values))


class DeclarationSerializer(serializers.Serializer):
    capacity_kw = KilowattsField(source="capacity_w")
    hours = serializers.SerializerMethodField()
    limits = Computed(msgspec.structs.asdict, serializers.DictField(), help_text="A null keeps the award's own limit.")

    def get_hours(self, terms: DeclarationTerms) -> list[dict[str, Any]] | None:
        if terms.hours is None:
            return None
        return [{"days": h.days, "start": format_clock(h.start), "end": format_clock(h.end)} for h in terms.hours]


@extend_schema(responses=DeclarationSerializer)
class StandingDeclaration(AwardPart):
    checks_first = True

    @extend_schema(
        summary="An award's standing declaration",
        description="What a weekly award offers in any week that has no declaration of its own.",
    )
    def get(self, request: Request, ref: str) -> Response:
        if terms := weeks.declaration_for(self.award, None):
            return Response(DeclarationSerializer(terms).data)
        raise Unknown("there is no standing declaration; a weekly award without one offers all that was awarded")

    @extend_schema(
        summary="Declare for every week whose cut-off is still to come",
        description="A declaration for one week overrides it.",
        request=DeclarationBody,
    )
    def put(self, request: Request, ref: str) -> Response:
        operations.declare(award=self.award, week=None, terms=_declared(request), **self.stamp)
        return self.get(request, ref)


class WeekWindowSerializer(PeriodSerializer):
    capacity_kw = KilowattsField(source="capacity_w")


class WeekSerializer(serializers.Serializer):
    monday = serializers.DateField()
    cut_off_at = InstantField()
    accept_by = InstantField()
    state = serializers.CharField(
        help_text="`firm` if the award is not weekly. Otherwise `open`, then `declared` or `not-offered`, "
        "then `accepted`, `armed` or `not-required`. `ended` if the award ends before the week."
    )
    offered = WeekWindowSerializer(many=True)
    accepted = WeekWindowSerializer(many=True, help_text="What is paid for, and may be called.")
    utilisation_price = PriceField(allow_null=True, help_text="What the week's events are paid.")
    juc_periods_won = serializers.IntegerField(allow_null=True, help_text="Losing some leaves availability as it was.")
    juc_periods_lost = serializers.IntegerField(allow_null=True)


@extend_schema(responses=WeekSerializer)
class _InWeek(AwardPart):
    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        if (named := kwargs["week"]) != (week := Week.containing(named.monday)):
            raise Unknown(f"a week is named by its Monday, so ask for {week} in place of {named}")

    def standing(self, week: Week) -> Response:
        return Response(WeekSerializer(weeks.standing_in(self.award, week)).data)


class WeekDetail(_InWeek):
    @extend_schema(
        summary="An award in the week that starts on this Monday",
        description="What it offered, what was accepted, and the week's utilisation price.",
    )
    def get(self, request: Request, ref: str, week: Week) -> Response:
        return self.standing(week)


class WeeklyDeclaration(_InWeek):
    checks_first = True

    @extend_schema(
        summary="Declare for one week, until the Wednesday midnight before it",
        description="It overrides the standing declaration for that week.",
        request=DeclarationBody,
    )
    def put(self, request: Request, ref: str, week: Week) -> Response:
        operations.declare(award=self.award, week=week, terms=_declared(request), **self.stamp)
        return self.standing(week)


class PriceBody(Body):
    utilisation_price = Parsed(Price, help_text="£/MWh, up to the award's own.")


class ReducedPrice(_InWeek):
    @extend_schema(
        summary="Reduce a long-term Dynamic award's utilisation price for one week",
        description="This is its entry in the week's joint utilisation competition.",
        request=PriceBody,
    )
    def put(self, request: Request, ref: str, week: Week) -> Response:
        price_e4 = body(request, PriceBody)["utilisation_price"]
        operations.reduce_utilisation_price(award=self.award, week=week, price_e4=price_e4, **self.stamp)
        return self.standing(week)
