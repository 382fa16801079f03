"""What opportunities, responses, proposals and declarations say. The log stores these, so fields may only be added."""

from datetime import date, datetime, timedelta
from fractions import Fraction
from functools import cached_property

from msgspec import Struct

from flexledger.core.calendar import Span, london_at
from flexledger.rules.cycles import Week
from flexledger.rules.products import PRODUCTS, Product
from flexledger.rules.requirements import DeliveryPeriod, occurrences

LONG_TERM, WEEK_AHEAD = TERMS = ("long-term", "week-ahead")
OPERATIONAL_PERIOD = "weekly"


class OpportunityTerms(Struct, frozen=True, kw_only=True, dict=True):
    ref: str
    name: str
    zone: str
    product: str
    direction: str
    term: str
    signposted_at: datetime
    opens_at: datetime
    closes_at: datetime
    accepts_at: datetime
    start_date: date
    end_date: date
    """Included."""
    pricing: str
    availability_ceiling_e4: int | None
    utilisation_ceiling_e4: int
    expected_utilisation: str
    maximum_wh: int | None
    least_response_w: int
    baselines: list[str]
    is_weekly: bool
    """Awarded periods are paid for only once they are declared and accepted, a week at a time."""
    scheme: str
    parameters: dict[str, str | int | bool]
    periods: list[DeliveryPeriod]

    @property
    def bought(self) -> Product:
        return PRODUCTS[self.product]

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
    def is_juc(self) -> bool:
        return self.term == WEEK_AHEAD and self.bought.in_juc

    @property
    def utilisation_share(self) -> Fraction:
        return Fraction(self.expected_utilisation)

    @cached_property
    def times(self) -> dict[str, list[Span]]:
        """When each period falls, by its id."""
        return occurrences(self.periods, self.start_date, self.end_date)


class RunLimits(Struct, frozen=True, kw_only=True):
    """In minutes. `None` is no limit."""

    min_run_minutes: int | None = None
    max_run_minutes: int | None = None
    max_weekly_minutes: int | None = None
    recovery_minutes: int | None = None


class ResponseTerms(Struct, frozen=True, kw_only=True):
    unit_ids: list[int]
    capacity_w: int
    availability_price_e4: int | None
    utilisation_price_e4: int
    limits: RunLimits
    periods: list[str]


class Entry(Struct, frozen=True, kw_only=True):
    """How a response, or a long-term award in the joint utilisation competition, fares in a proposal."""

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


class WeeklyHours(Struct, frozen=True, kw_only=True):
    days: list[str]
    start: int
    end: int


class DeclarationTerms(Struct, frozen=True, kw_only=True):
    capacity_w: int
    hours: list[WeeklyHours] | None = None
    """`None` is all the awarded periods."""
    limits: RunLimits = RunLimits()
