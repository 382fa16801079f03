"""Constraints, the connections behind them, their sensitivities, and reinforcement."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated

from flexledger.baselines.operations.methods import MethodAssignment, assign_method
from flexledger.core.calendar import Span, from_minute, london_date, london_text, next_minute, to_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, Unknown, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.money import pounds
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.core.values import Minute, Name, Reason, Ref, choice
from flexledger.curtailment import events
from flexledger.curtailment.models import NEVER_ENDS, Connection, Constraint
from flexledger.curtailment.operations import unlikely
from flexledger.curtailment.queries import market
from flexledger.curtailment.values import BASELINE_METHODS, PositiveWatts, SensitivityFactor
from flexledger.dispatch.operations.amending import end_award
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit, Zone
from flexledger.rules.curtailment.limits import MAX_PARTICIPANTS
from flexledger.rules.curtailment.market import FUNDED_OFFERS
from flexledger.rules.products import SANDBOX_ZONE
from flexledger.rules.schemes.curtailment import SCHEME
from flexledger.settlement.operations.notifications import notify, notify_each
from flexledger.trades.models import Award, Response
from flexledger.trades.operations.awards import AwardDraft, make_awards
from flexledger.trades.queries.awards import running_awards

MAX_CAPACITY_MW = 1_000
"""More than any one connection to a distribution network can carry."""


class ConnectionTerms(Input):
    is_flexible: bool
    connected_date: date
    capacity_w: PositiveWatts


class NewConnection(ConnectionTerms):
    unit: Unit
    ref: Ref
    sensitivity_e6: SensitivityFactor
    baseline_method: Annotated[str, choice(BASELINE_METHODS, "baseline method")]


def _connection_set(award: Award, constraint_id: int, unit_id: int, terms: ConnectionTerms) -> events.ConnectionSet:
    return events.ConnectionSet(
        provider_id=award.provider_id,
        connection_id=award.id,
        constraint_id=constraint_id,
        unit_id=unit_id,
        is_flexible=terms.is_flexible,
        connected_date=terms.connected_date,
        capacity_w=terms.capacity_w,
    )


def _refuse_if_coarse(unit: Unit, period_minutes: int, place: str) -> None:
    """A reading that spans more than the period would spread its delivery over minutes that are not paid."""
    if period_minutes % unit.minutes:
        cause = f"{unit.ref} is metered every {unit.minutes} minutes, which cannot show periods of {period_minutes}"
        raise broken("coarse-meter", cause, place)


def _refuse_if_too_large(capacity_w: int) -> None:
    if capacity_w > MAX_CAPACITY_MW * WATTS_PER_MW:
        cause = f"{format_mw(capacity_w)} MW is more than {MAX_CAPACITY_MW:,} MW; was it meant as kW?"
        raise broken("connection-capacity", cause, "capacity_w")


def refuse_if_ended(row: Connection, at: datetime, now: datetime) -> None:
    if row.ends_at and row.ends_at <= at:
        leaves = "left" if row.ends_at <= now else "leaves"
        raise broken("connection-ended", f"it {leaves} the market at {london_text(row.ends_at)}")


@checked
def set_constraint(
    *,
    ref: Ref,
    name: Name,
    zone: Zone,
    terms: events.MarketTerms,
    is_new: bool = False,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> Constraint:
    """New terms apply to periods that clear from now on, and a new standing fee from the next month."""
    if terms.has_cap and terms.approach != FUNDED_OFFERS:
        raise broken("cost-cap", "applies only to funded offers: a bidder sets its own limit", "has_cap")
    if zone.type == SANDBOX_ZONE:
        raise broken("sandbox-zone", "no unit in the sandbox can be connected", "zone")
    with log.locked(log.MARKET):
        old = Constraint.objects.filter(ref=ref).first()
        if old and is_new:
            raise broken("ref-in-use", "there is already such a constraint", "ref")
        connected = market.connections().filter(constraint__ref=ref, award__ends_at__gt=now)
        for row in connected.filter(unit__minutes__gt=1).order_by("id")[:1]:  # The rest are half-hourly too.
            _refuse_if_coarse(row.unit, terms.period_minutes, "period_minutes")
        confirmed.require(unlikely.in_terms(terms, old.terms if old else None))
        if old is None or (old.name, old.zone_id, old.terms) != (name, zone.id, terms):
            key = old.id if old else Constraint.objects.next_id()
            log.append(
                [events.ConstraintSet(constraint_id=key, ref=ref, name=name, zone_id=zone.id, terms=terms)],
                by=by,
                at=now,
            )
        return Constraint.objects.get(ref=ref)


def refuse_if_cleared(constraint: Constraint, starts_at: datetime, ends_at: datetime | None, place: str) -> None:
    touched = constraint.periods.filter(ends_at__gt=starts_at).order_by("-starts_at")
    if period := (touched.filter(starts_at__lt=ends_at) if ends_at else touched).first():
        cause = f"the period from {london_text(period.starts_at)} to {london_text(period.ends_at)} has already cleared"
        raise broken("period-cleared", cause, place)


def next_open_at(constraint: Constraint, now: datetime) -> datetime:
    """Now, or the end of the last period that has cleared."""
    last = constraint.periods.order_by("starts_at").last()
    return max(from_minute(to_minute(now)), last.ends_at) if last else from_minute(to_minute(now))


@checked
def connect(
    *, constraint: Constraint, new: NewConnection, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> Connection:
    """It takes part from now on. Its award is what lets it be instructed, baselined and billed like any other."""
    unit, ref = new.unit, new.ref
    _refuse_if_too_large(new.capacity_w)
    with log.locked(log.MARKET):
        _refuse_if_coarse(unit, Constraint.objects.get(id=constraint.id).terms.period_minutes, "unit")
        if Award.objects.filter(ref=ref).exists():
            raise broken("ref-in-use", "there is already such a connection or award", "ref")
        for award in running_awards([unit.id], now=now).get(unit.id, ()):
            raise broken("sold-twice", f"is in {award.ref}, and can follow only one instruction at a time", "unit")
        if offered := Response.objects.filter(
            units=unit, state=Response.State.SUBMITTED, opportunity__ends_at__gt=now
        ).first():
            raise broken("sold-twice", f"is offered in {offered.opportunity.ref}, which is not yet decided", "unit")
        if constraint.connections.filter(award__ends_at__gt=now).count() >= MAX_PARTICIPANTS:
            raise broken("too-many-connections", f"a constraint can have {MAX_PARTICIPANTS:,} connections")
        term = Span(to_minute(now), NEVER_ENDS)
        draft = AwardDraft(
            ref=ref, units=[unit.ref], scheme=SCHEME.name, parameters={}, term=term, zone=constraint.zone.ref
        )
        make_awards(drafts=[draft], by=by, now=now)
        # After the award's own refusals. If it asks, the award is undone with the rest of the transaction.
        confirmed.require(
            [
                *unlikely.in_zone(unit, constraint.zone),
                *unlikely.in_capacity(unit, new.capacity_w, now),
                *unlikely.in_connected_date(new.connected_date, now),
            ]
        )
        made = _connection_set(Award.objects.get(ref=ref), constraint.id, unit.id, new)
        own = {"provider_id": made.provider_id, "connection_id": made.connection_id}
        first = events.SensitivitySet(**own, starts_at=from_minute(term.start), sensitivity_e6=new.sensitivity_e6)
        log.append([made, first], by=by, at=now)
        reason = f"Connected behind {constraint}"
        assignment = MethodAssignment(method=new.baseline_method, from_date=london_date(now), reason=reason)
        assign_method(unit=unit, assignment=assignment, by=by, now=now)
        return market.connections().get(id=made.connection_id)


@checked
def change_connection(
    *, connection: Connection, terms: ConnectionTerms, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    """For periods that clear from now on. One that becomes firm keeps its offers, and its bids lapse."""
    with log.locked(log.MARKET):
        old, doubts = market.connections().get(id=connection.id), list[Problem]()
        refuse_if_ended(old, now, now)
        _refuse_if_too_large(terms.capacity_w)
        if terms.capacity_w != old.capacity_w:
            doubts += unlikely.in_capacity(old.unit, terms.capacity_w, now)
        if terms.connected_date != old.connected_date:
            doubts += unlikely.in_connected_date(terms.connected_date, now)
        confirmed.require(doubts)
        log.append([_connection_set(old.award, old.constraint_id, old.unit_id, terms)], by=by, at=now)


@checked
def end_connection(
    *,
    connection: Connection,
    end: Minute | None = None,
    reason: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> datetime:
    """By default with the first period that is still to clear.

    It changes no payment that has been earned, so it needs no second member of staff, as an amendment does.
    """
    with log.locked(log.MARKET):
        row = market.connections().get(id=connection.id)
        step = row.constraint.terms.period_minutes
        if end is None:
            end = -(-max(next_minute(now), to_minute(next_open_at(row.constraint, now))) // step) * step
        ends_at = from_minute(end)
        if end < to_minute(now):
            raise broken("connection-end", "has passed; to end it in the past, amend its award", "end")
        if end % step:  # It would have no set-point in the part of a period for which it was still connected.
            raise broken("connection-end", f"must be on a multiple of {step} minutes", "end")
        refuse_if_ended(row, ends_at, now)
        refuse_if_cleared(row.constraint, ends_at, None, "end")
        confirmed.require(unlikely.in_time("end", ends_at, now))
        end_award(award=row.award, end=end, reason=reason, by=by, now=now)
        text = f"Connection {row} leaves the curtailment market at {london_text(ends_at)}. The reason: {reason}"
        notify(provider_id=row.provider_id, kind="connection-ended", month=None, text=text, by=by, now=now)
        return ends_at


def known_connections(constraint: Constraint, refs: Mapping[str, object], place: str) -> dict[str, Connection]:
    rows = market.connections().filter(constraint=constraint, award__ref__among=list(refs))
    found = {row.award.ref: row for row in rows}
    refuse_if_any(
        Problem(f"{place}.{ref}", f"{quote(ref)} is not behind this constraint", "unknown-connection")
        for ref in refs
        if ref not in found
    )
    return found


@checked
def set_sensitivities(
    *,
    constraint: Constraint,
    factors: Mapping[Ref, SensitivityFactor],
    start: Minute | None = None,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> datetime:
    """By connection ref. They apply from the start given, or else after the last period that has cleared."""
    with log.locked(log.MARKET):
        rows = known_connections(constraint, factors, "sensitivities")
        starts_at = next_open_at(constraint, now) if start is None else from_minute(start)
        refuse_if_cleared(constraint, starts_at, None, "start")
        confirmed.require(unlikely.in_time("start", starts_at, now))
        dated = [
            events.SensitivitySet(
                provider_id=row.provider_id, connection_id=row.id, starts_at=starts_at, sensitivity_e6=factors[ref]
            )
            for ref, row in sorted(rows.items())
        ]
        log.append(dated, by=by, at=now)
        return starts_at


@checked
def set_sensitivity(
    *,
    connection: Connection,
    sensitivity_e6: SensitivityFactor,
    start: Minute | None,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> datetime:
    """For one connection, which must not have ended. A network system's list may still name those that have."""
    with log.locked(log.MARKET):
        row = market.connections().get(id=connection.id)
        refuse_if_ended(row, now if start is None else max(now, from_minute(start)), now)
        factors = {row.award.ref: sensitivity_e6}
        return set_sensitivities(
            constraint=row.constraint, factors=factors, start=start, confirmed=confirmed, by=by, now=now
        )


@checked
def propose_reinforcement(
    *, proposal: events.ReinforcementProposed, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> int:
    """Each provider with a flexible connection is told, and may opt out. Gives their number. Nothing is charged."""
    if proposal.cost_pence <= 0:
        raise broken("reinforcement-cost", "must be more than zero", "cost_pence")
    if proposal.expected_date < london_date(now):
        raise broken("reinforcement-date", "has passed", "expected_date")
    confirmed.require(unlikely.in_reinforcement(proposal, now))
    with log.locked(log.MARKET):
        if (constraint := Constraint.objects.filter(id=proposal.constraint_id).first()) is None:
            raise Unknown("there is no such constraint")
        log.append([proposal], by=by, at=now)
        flexible = constraint.connections.filter(is_flexible=True, award__ends_at__gt=now)
        text = (
            f"Reinforcing {constraint} would cost {pounds(proposal.cost_pence)}. You can see your share, and opt out."
        )
        told = sorted(set(flexible.values_list("provider_id", flat=True)))
        notify_each(dict.fromkeys(told, text), kind="reinforcement-proposed", month=None, by=by, now=now)
        return len(told)


@checked
def answer_reinforcement(*, connection: Connection, opts_out: bool, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        row = market.connections().get(id=connection.id)
        if row.constraint.reinforcement is None or not row.is_flexible:
            raise broken("no-reinforcement", "this connection has not been asked to fund any reinforcement")
        refuse_if_ended(row, now, now)
        if row.opts_out != opts_out:
            log.append(
                [events.ReinforcementAnswered(provider_id=row.provider_id, connection_id=row.id, opts_out=opts_out)],
                by=by,
                at=now,
            )
