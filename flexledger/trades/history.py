"""Opportunities, responses, awards and their weeks in plain words."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from flexledger.core.calendar import date_text, london_date, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.eventlog.history import EVERYONE, REASON, Kind, Names, gathers, job, tell
from flexledger.eventlog.history.phrases import plain, power, price, span, when
from flexledger.eventlog.schema import Recorded
from flexledger.registry.history import UNIT, ZONE
from flexledger.rules.cycles import Week
from flexledger.trades import events, models
from flexledger.trades.formats.results import in_words
from flexledger.trades.models import AwardWeek, Stage
from flexledger.trades.operations.lapse_warnings import WARN
from flexledger.trades.operations.opportunities import PROPOSE, RECORD_STAGES
from flexledger.trades.operations.rounds import CONFIRM_AUTOMATICALLY
from flexledger.trades.round_exceptions import LABELS

OPPORTUNITY = Kind("opportunity", models.Opportunity, "opportunity {ref}", ref="{ref}", path="opportunities/{ref}/")
ROUND = Kind("round", models.Round, "round {ref}", ref="{ref}")
RESPONSE = Kind(
    "response",
    models.Response,
    "response {ref} to opportunity {opportunity__ref}",
    ref="{ref}",
    path="opportunities/{opportunity__ref}/responses/{ref}/",
    is_confidential=True,
)
AWARD = Kind("award", models.Award, "award {ref}", ref="{ref}", path="awards/{ref}/")
AWARD_TERMS = Kind("award-terms", models.Award)
"""The few events of an award that fix its windows."""
GROUP = Kind(
    "dispatch-group",
    models.DispatchGroup,
    "award {award__ref}",
    ref="{award__ref}",
    path="awards/{award__ref}/",
    seen_with=models.Award,
    shown_as="award",
)
WEEK = Kind("week", AwardWeek, ref="{monday}", path="awards/{award__ref}/weeks/{monday}/")
_WITHHELD = Kind("withheld-opportunity", models.Opportunity, "{is_withheld}")


def _week_id(award_id: int, day: date) -> int:
    return AwardWeek.id_of(award_id, Week.containing(day))


gathers(models.Award, lambda award: [AWARD(award.id), *GROUP.where(award_id=award.id)])
gathers(
    models.AvailabilityWindow,
    lambda window: [AWARD_TERMS(window.award_id), WEEK(_week_id(window.award_id, london_date(window.starts_at)))],
)
job(PROPOSE, "Propose the result of a trade", lambda asked, n: n(OPPORTUNITY, asked["opportunity_id"]))
job(RECORD_STAGES, "Move trades past their deadlines", lambda asked, n: n(OPPORTUNITY, asked["opportunity_ids"][0]))
job(CONFIRM_AUTOMATICALLY, "Confirm trades automatically", lambda asked, n: n(OPPORTUNITY, asked["opportunity_ids"][0]))
job(WARN, "Warn staff of trades that are about to lapse")


def _prices(availability_e4: int | None, utilisation_e4: int) -> str:
    availability = "" if availability_e4 is None else f"{price(availability_e4, 'MW/h')} for availability and "
    return f"{availability}{price(utilisation_e4)} for utilisation"


def _if_signposted(record: Recorded[events.OpportunitySet]) -> Iterable[int]:
    """Providers learn of any other when it reaches that stage."""
    return [EVERYONE] if record.recorded_at >= record.event.terms.signposted_at else []


def _is_withheld(record: Recorded[events.TradeStageReached], names: Names) -> bool:
    fields = names.fields(_WITHHELD, record.event.opportunity_id)
    return fields is None or fields["is_withheld"] in ("1", "true")


_FROM_RESPONSES: dict[Kind, Any] = {RESPONSE: lambda event: None, OPPORTUNITY: "opportunity_id"}
"""For an event in an opportunity's history that only those who may see responses can read."""

_STAGES = {
    Stage.SIGNPOSTED.value: "Signposted {}",
    Stage.OPEN.value: "Opened {} for responses",
    Stage.CLOSED.value: "Closed {} to responses",
    Stage.AWARDED.value: "Confirmed the result of {}",
    Stage.UNANSWERED.value: "Closed {} with no responses",
    Stage.CANCELLED.value: "Cancelled {}",
    Stage.LAPSED.value: "Recorded that {} has lapsed",
}

tell(
    events.OpportunitySet,
    lambda e, n: (
        f"Set the terms of opportunity {e.terms.ref}: {e.terms.product.name} in {n(ZONE, e.zone_id)}"
        f" from {date_text(e.terms.start_date)} to {date_text(e.terms.end_date)},"
        f" closing on {london_text(e.terms.closes_at)}"
    ),
    {OPPORTUNITY: "opportunity_id"},
    to=_if_signposted,
)
tell(
    events.RoundSet,
    lambda e, n: (
        f"Set round {e.ref} to be confirmed {'automatically' if e.is_automatic else 'by staff'}"
        + when(e.despite, f", despite these exceptions: {', '.join(LABELS[code].lower() for code in e.despite)}")
    ),
    {ROUND: "round_id"},
)
tell(
    events.OpportunityGrouped,
    lambda e, n: (
        f"Put {n(OPPORTUNITY, e.opportunity_id)} in {n(ROUND, e.round_id)}"
        if e.round_id
        else f"Took {n(OPPORTUNITY, e.opportunity_id)} out of its round"
    ),
    {OPPORTUNITY: "opportunity_id"},
)
tell(
    events.TradeStageReached,
    lambda e, n: _STAGES.get(e.stage, f"Marked {{}} as {e.stage}").format(n(OPPORTUNITY, e.opportunity_id)),
    {OPPORTUNITY: "opportunity_id"},
    why=REASON,
    to=lambda record: [EVERYONE],
    unless=_is_withheld,
)
tell(
    events.ResponseSubmitted,
    lambda e, n: (
        f"Offered {power(e.terms.capacity_w)}"
        f" at {_prices(e.terms.availability_price_e4, e.terms.utilisation_price_e4)},"
        f" in {n(RESPONSE, e.response_id)}"
    ),
    {RESPONSE: "response_id", OPPORTUNITY: "opportunity_id"},
)
tell(events.ResponseWithdrawn, lambda e, n: f"Withdrew {n(RESPONSE, e.response_id)}", {RESPONSE: "response_id"})
tell(
    events.ProposalMade,
    lambda e, n: (
        f"Proposed a result for {n(OPPORTUNITY, e.opportunity_id)}: accept"
        f" {sum(bool(entry.accepted_w) for entry in e.terms.entries):,} of {count(len(e.terms.entries), 'offer')},"
        f" at an expected cost of {pounds(e.terms.cost_pence)}"
    ),
    _FROM_RESPONSES,
    note=REASON,
)
tell(
    events.MissedAwardsResolved,
    lambda e, n: f"Resolved the awards that were missed in {n(OPPORTUNITY, e.opportunity_id)}",
    _FROM_RESPONSES,
    note=REASON,
)
tell(
    events.ResponseDecided,
    lambda e, n: (
        f"Accepted {n(RESPONSE, e.response_id)} for {count(len(e.accepted_w), 'period')}, as {n(AWARD, e.award_id)}"
        if e.award_id
        else f"Did not accept {n(RESPONSE, e.response_id)}"
    ),
    {RESPONSE: "response_id", AWARD: "award_id"},
    why=lambda e: in_words(accepted=0, lost=e.lost, excluded=e.excluded),
)


def _made(event: events.AwardMade, names: Names) -> str:
    traded = event.traded
    return (
        f"Made award {event.ref} for {names.few(UNIT, event.unit_ids)} in {names(ZONE, event.zone_id)}"
        + (f", {span(event.starts_at, event.ends_at)}" if event.starts_at else "")
        + (f", at {_prices(traded.availability_price_e4, traded.utilisation_price_e4)}" if traded else "")
    )


def _week(event: events.WeekEvent, names: Names) -> str:
    return f"{names(AWARD, event.award_id)} in the week of {date_text(event.monday)}"


def _its_week(event: events.WeekEvent | events.AvailabilityDeclared) -> int | None:
    return _week_id(event.award_id, event.monday) if event.monday else None


tell(
    events.AwardMade,
    _made,
    {
        AWARD: "award_id",
        AWARD_TERMS: "award_id",
        UNIT: "unit_ids",
        OPPORTUNITY: lambda e: e.traded.opportunity_id if e.traded else None,
    },
)
tell(
    events.AwardEnded,
    lambda e, n: f"Ended {n(AWARD, e.award_id)} from {london_text(e.ends_at)}",
    {AWARD: "award_id", AWARD_TERMS: "award_id"},
    note=REASON,
)
tell(events.AwardStacked, lambda e, n: f"Marked {n(AWARD, e.award_id)} as a stacked tranche", {AWARD: "award_id"})
tell(
    events.OverlapResolved,
    lambda e, n: f"Resolved the overlap of {n(AWARD, e.award_id)} with {n(AWARD, e.other_id)}",
    {AWARD: lambda e: [e.award_id, e.other_id]},
    note=REASON,
)
tell(
    events.RunLimitsResolved,
    lambda e, n: f"Ruled that {n(AWARD, e.award_id)} is {'put right' if e.until else 'owed'} for time with no run",
    {AWARD: "award_id"},
    note=REASON,
)
tell(
    events.AvailabilityDeclared,
    lambda e, n: (
        f"Declared {power(e.terms.capacity_w)} available under {n(AWARD, e.award_id)}, for "
        + (f"the week of {date_text(e.monday)}" if e.monday else "every week with no declaration of its own")
    ),
    {WEEK: _its_week, AWARD: "award_id"},
)
tell(
    events.UtilisationPriceReduced,
    lambda e, n: f"Set a utilisation price of {price(e.price_e4)} for {_week(e, n)}",
    {WEEK: _its_week, AWARD: "award_id"},
)
tell(
    events.JucEntryDecided,
    lambda e, n: (
        f"Decided the joint utilisation competition for {_week(e, n)}:"
        f" {count(e.periods_won, 'period')} won and {e.periods_lost:,} lost"
    ),
    {WEEK: _its_week, AWARD: "award_id"},
)
tell(
    events.WeekCutOff,
    lambda e, n: f"Closed declarations for {_week(e, n)}, with {count(len(e.offered), 'window')} offered",
    {WEEK: _its_week, AWARD: "award_id"},
)
tell(
    events.WeekDecided,
    lambda e, n: (
        f"Marked {_week(e, n)} as {plain(e.state)}"
        + when(e.windows, f", making {count(len(e.windows), 'window')} firm")
    ),
    {WEEK: _its_week, AWARD: "award_id"},
)
