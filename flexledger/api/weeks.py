from typing import Any

import msgspec
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import AwardPart
from flexledger.api.fields import Body, InstantField, KilowattsField, Parsed, PriceField, body
from flexledger.api.responses import LimitsBody, take_limits
from flexledger.core.calendar import MINUTES_PER_DAY, from_minute
from flexledger.core.errors import Unknown
from flexledger.core.money import parse_price
from flexledger.core.numbers import parse_scaled
from flexledger.registry import queries as registry
from flexledger.rules.cycles import Week
from flexledger.rules.requirements import format_clock, parse_clock, parse_days
from flexledger.trades.operations import weeks as operations
from flexledger.trades.queries import weeks
from flexledger.trades.terms import DeclarationTerms, WeeklyHours


def _parse_whole_kw(value: object) -> int:
    if (kilowatts := parse_scaled(value, places=0)) < 0:
        raise ValueError("must not be negative")
    return kilowatts * 1_000


class HoursBody(Body):
    days = Parsed(parse_days, help_text="Such as `mon-fri`.")
    start = Parsed(parse_clock, help_text="By the London clock, on the half hour.")
    end = Parsed(lambda value: parse_clock(value) or MINUTES_PER_DAY)

    def validate(self, attrs: dict[str, Any]) -> WeeklyHours:
        if attrs["end"] <= attrs["start"]:
            raise serializers.ValidationError("must end after it starts")
        return WeeklyHours(**attrs)


class DeclarationBody(LimitsBody):
    capacity_kw = Parsed(_parse_whole_kw, help_text="Up to what was awarded. 0 offers nothing.")
    hours = serializers.ListField(
        child=HoursBody(), default=None, max_length=100, help_text="Default: all the awarded periods."
    )


def _declared(request: Request) -> DeclarationTerms:
    values = body(request, DeclarationBody)
    return DeclarationTerms(capacity_w=values["capacity_kw"], hours=values["hours"], limits=take_limits(values))


class DeclarationSerializer(serializers.Serializer):
    capacity_kw = KilowattsField(source="capacity_w")
    hours = serializers.SerializerMethodField()
    limits = serializers.SerializerMethodField(help_text="A null keeps the award's own limit.")

    def get_hours(self, terms: DeclarationTerms) -> list[dict[str, Any]] | None:
        if terms.hours is None:
            return None
        return [{"days": h.days, "start": format_clock(h.start), "end": format_clock(h.end)} for h in terms.hours]

    def get_limits(self, terms: DeclarationTerms) -> dict[str, Any]:
        return msgspec.structs.asdict(terms.limits)


@extend_schema(responses=DeclarationSerializer)
class StandingDeclaration(AwardPart):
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
        operations.declare(award=self.award, week=None, terms=_declared(request), by=self.actor, now=timezone.now())
        return self.get(request, ref)


class WeekWindowSerializer(serializers.Serializer):
    start = InstantField()
    end = InstantField()
    capacity_kw = KilowattsField()


def _windows(found: Any) -> list[dict[str, Any]]:
    return [{"start": from_minute(start), "end": from_minute(end), "capacity_kw": watts} for start, end, watts in found]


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
    def standing(self, week: Week) -> Response:
        award = self.award
        row, accepted = weeks.week_of(award, week), weeks.windows_in(week, [award.id], firm=True)[award.id]
        offered = row.offered
        if award.is_weekly and not row.state:
            offered = [(w.start, w.end, w.capacity_w) for w in weeks.offer_for(award, week)[0]]
        state = (row.state or "open") if award.is_weekly else "firm"
        shown = {
            **vars(row),
            "cut_off_at": week.cut_off_at,
            "accept_by": week.accept_by(hour=registry.parameters().acceptance_hour),
            "state": "ended" if weeks.has_ended_by(award, week) else state,
            "offered": _windows(offered),
            "accepted": _windows((w.start, w.end, w.capacity_w) for w in accepted),
            "utilisation_price": weeks.utilisation_price(award, week),
        }
        return Response(WeekSerializer(shown).data)


class WeekDetail(_InWeek):
    @extend_schema(
        summary="An award in the week that starts on this Monday",
        description="What it offered, what was accepted, and the week's utilisation price.",
    )
    def get(self, request: Request, ref: str, week: Week) -> Response:
        return self.standing(week)


class WeeklyDeclaration(_InWeek):
    @extend_schema(
        summary="Declare for one week, until the Wednesday midnight before it",
        description="It overrides the standing declaration for that week.",
        request=DeclarationBody,
    )
    def put(self, request: Request, ref: str, week: Week) -> Response:
        operations.declare(award=self.award, week=week, terms=_declared(request), by=self.actor, now=timezone.now())
        return self.standing(week)


class PriceBody(Body):
    utilisation_price = Parsed(parse_price, help_text="£/MWh, up to the award's own.")


class ReducedPrice(_InWeek):
    @extend_schema(
        summary="Reduce a long-term Dynamic award's utilisation price for one week",
        description="This is its entry in the week's joint utilisation competition.",
        request=PriceBody,
    )
    def put(self, request: Request, ref: str, week: Week) -> Response:
        price_e4 = body(request, PriceBody)["utilisation_price"]
        operations.reduce_utilisation_price(
            award=self.award, week=week, price_e4=price_e4, by=self.actor, now=timezone.now()
        )
        return self.standing(week)
