"""What opportunities, responses, proposals and declarations say. The log stores these, so fields may only be added."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from fractions import Fraction
from functools import cached_property
from typing import Any

from msgspec import Struct, field

from flexledger.core.calendar import Span, london_at
from flexledger.core.documents import Fields
from flexledger.core.errors import Problem
from flexledger.core.values import Name, Price, Ref, UnsignedWatts
from flexledger.registry.values import ProductCode
from flexledger.rules import schemes
from flexledger.rules.clearing import Prices, Trade
from flexledger.rules.clearing.pricing import rank, rank_in_pounds
from flexledger.rules.cycles import Week
from flexledger.rules.formats.terms import read_parameters
from flexledger.rules.payments.case import Parameters
from flexledger.rules.products import PRODUCTS, SHORTEST_RUN_MINUTES, Product
from flexledger.rules.requirements import Clock, ClockEnd, Days, DeliveryPeriod, clashes, occurrences
from flexledger.rules.trade_terms import TERMS, Term
from flexledger.trades import values

OPERATIONAL_PERIOD = "weekly"
MAX_WEEKLY_HOURS = 100


def parameter_problems(scheme: str, parameters: Parameters) -> list[Problem]:
    """Every parameter is stored, as its scheme spells it, so that no later default can reach an award."""
    given = Fields(dict(parameters), "parameters", [])
    whole = read_parameters(given, schemes.named(scheme))
    return given.problems or [
        Problem(given.place_of(name), f"must be given as {value!r}" if name in parameters else "is missing")
        for name, value in whole.items()
        if parameters.get(name) != value
    ]


class OpportunityTerms(Struct, frozen=True, kw_only=True, dict=True):
    ref: values.OpportunityRef
    name: Name
    zone: Ref
    product_code: ProductCode = field(name="product")
    direction: values.Direction
    term_code: values.TermCode = field(name="term")
    signposted_at: values.Deadline
    opens_at: values.Deadline
    closes_at: values.Deadline
    accepts_at: values.Deadline
    start_date: date
    end_date: date
    """Included."""
    pricing: values.PricingCode
    availability_ceiling_e4: Price | None
    utilisation_ceiling_e4: Price
    expected_utilisation: values.UtilisationShare
    maximum_wh: values.Volume | None
    least_response_w: UnsignedWatts
    baselines: list[values.BaselineMethod]
    is_weekly: bool
    """Awarded periods are paid for only once they are declared and accepted, a week at a time."""
    scheme: values.SchemeName
    parameters: dict[Name, Any]
    periods: list[DeliveryPeriod]
    when_short: values.WhenShortCode = "dearest"

    def problems(self) -> Iterator[Problem]:
        if not self.baselines:
            yield Problem("baselines", "must name at least one")
        if self.scheme != self.product.scheme:
            yield Problem("scheme", f"{self.product.name} is traded under {self.product.scheme}")
        yield from parameter_problems(self.scheme, self.parameters)
        yield from clashes((period, f"periods[{index}]") for index, period in enumerate(self.periods))

    @property
    def product(self) -> Product:
        return PRODUCTS[self.product_code]

    @property
    def term(self) -> Term:
        return TERMS[self.term_code].for_product(self.product)

    @property
    def starts_at(self) -> datetime:
        return london_at(self.start_date)

    @property
    def ends_at(self) -> datetime:
        return london_at(self.end_date + timedelta(days=1))

    @property
    def first_week(self) -> Week:
        return Week.containing(self.start_date)

    @property
    def utilisation_share(self) -> Fraction:
        return Fraction(self.expected_utilisation)

    def ranking_price(self, availability_e4: int | None, utilisation_e4: int) -> Fraction:
        """In pounds."""
        trade = Trade(periods=[], offers=[], expected_utilisation=self.utilisation_share)
        prices = Prices(availability_price_e4=availability_e4, utilisation_price_e4=utilisation_e4)
        return rank_in_pounds(trade, rank(trade, prices))

    @cached_property
    def times(self) -> dict[str, list[Span]]:
        """When each period falls, by its id."""
        return occurrences(self.periods, self.start_date, self.end_date)


class RunLimits(Struct, frozen=True, kw_only=True):
    """In minutes. `None` is no limit."""

    min_run_minutes: values.LimitMinutes | None = None
    max_run_minutes: values.LimitMinutes | None = None
    max_weekly_minutes: values.LimitMinutes | None = None
    recovery_minutes: values.LimitMinutes | None = None

    def broken_rules(self) -> Iterator[Problem]:
        """Not `problems`, since a declaration's limits are judged together with its award's."""
        least = max(self.min_run_minutes or 0, SHORTEST_RUN_MINUTES)
        for name in ("max_run_minutes", "max_weekly_minutes"):
            if (most := getattr(self, name)) is not None and most < least:
                yield Problem(name, f"must allow a run of at least {least} minutes", "run-time")


class ResponseTerms(Struct, frozen=True, kw_only=True):
    unit_ids: list[int]
    capacity_w: int
    availability_price_e4: int | None
    utilisation_price_e4: int
    limits: RunLimits
    periods: list[str]


class Entry(Struct, frozen=True, kw_only=True):
    """How a response, or a long-term award in the joint utilisation competition, comes out of a proposal."""

    response_id: int | None = None
    award_id: int | None = None
    provider_id: int
    offered_availability_e4: int | None
    offered_utilisation_e4: int
    offered_w: int
    accepted_w: dict[str, int] = {}
    """By period."""
    lost: dict[str, list[str]] = {}
    """The periods lost for each reason."""
    excluded: str = ""
    """Why it took no part."""
    availability_price_e4: int | None = None
    utilisation_price_e4: int | None = None

    @property
    def key(self) -> str:
        return f"r{self.response_id}" if self.response_id else f"a{self.award_id}"


class ProposalTerms(Struct, frozen=True, kw_only=True):
    inputs_hash: str
    """Of the offers as they stood. Staff can confirm the proposal only while it is unchanged."""
    entries: list[Entry]
    left_out: list[int]
    """The responses that staff excluded."""
    shortfall_w: dict[str, int]
    cost_pence: int
    clearing_price: str | None
    set_by: tuple[str, str] | None
    saving_without_setter_pence: int | None
    extra_shortfall_without_setter_wh: int | None
    pays_ceilings: bool = False


class WeeklyHours(Struct, frozen=True, kw_only=True):
    days: Days
    start: Clock
    end: ClockEnd

    def problems(self) -> Iterator[Problem]:
        if self.end <= self.start:
            yield Problem("", "must end after it starts")


class DeclarationTerms(Struct, frozen=True, kw_only=True):
    capacity_w: values.DeclaredCapacity
    hours: list[WeeklyHours] | None = None
    """`None` is all the awarded periods."""
    limits: RunLimits = RunLimits()

    def problems(self) -> Iterator[Problem]:
        if len(self.hours or ()) > MAX_WEEKLY_HOURS:
            yield Problem("hours", f"may list up to {MAX_WEEKLY_HOURS}")
