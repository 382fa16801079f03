from dataclasses import dataclass, field
from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem, Unknown
from flexledger.eventlog import log, schema
from flexledger.eventlog.models import MARKET, Chain
from flexledger.eventlog.schema import Recorded
from flexledger.eventlog.verification import Progress, checked_records
from flexledger.registry.models import Provider
from flexledger.reports.audit import results, statements
from flexledger.settlement.events.statements import AwardHeld, AwardSettled, StatementIssued
from flexledger.trades.models import Award


@dataclass
class Audit:
    differences: list[Problem] = field(default_factory=list)
    is_log_intact: bool = True
    events: int = 0
    statements: int = 0
    results: int = 0
    """Of every version, as are the statements and the lines."""
    lines: int = 0
    baselines: int = 0
    held_awards: int = 0
    """In the latest statements, as is the total."""
    total_pence: int = 0


def audit_month(month: Month, *, progress: Progress = lambda done, total: None) -> Audit:
    """It writes nothing and holds no lock. If the log is damaged, nothing that rests on it is checked."""
    audit = Audit()
    with log.snapshot():
        records = _verified_facts(month, audit, progress)
        if audit.differences:
            audit.is_log_intact = False
            return audit
        issued = [record.event for record in records if isinstance(record.event, StatementIssued)]
        if not issued:
            raise Unknown(f"{month.name} has no statements; close_month {month} makes them")
        settled = [record for record in records if isinstance(record.event, AwardSettled)]
        checked = results.check_results(settled)
        found = [(each.position, cause) for each in checked for cause in each.causes]
        found += [*statements.check_statements(records), *statements.check_read_models(records, month)]
        events = {record.position: record.event for record in records}
        audit.differences = [
            Problem(_place(at, events.get(at)), cause) for at, cause in sorted(found, key=lambda each: each[0])
        ]
    latest = {statement.provider_id: statement for statement in issued}.values()
    audit.statements, audit.results = len(issued), len(settled)
    audit.lines = sum(len(record.event.lines) for record in settled)
    audit.baselines = sum(each.baselines_calculated for each in checked)
    audit.held_awards = sum(statement.held_awards for statement in latest)
    audit.total_pence = sum(statement.availability_pence + statement.utilisation_pence for statement in latest)
    return audit


def _verified_facts(month: Month, audit: Audit, progress: Progress) -> list[Recorded[Any]]:
    """Every hash is checked, since each depends on all before it. The read models do not say which events to read."""
    kinds = {schema.type_of(kind).name for kind in (AwardSettled, AwardHeld, StatementIssued)}
    chains, facts = list(Chain.objects.order_by("id")), []
    total, mention = sum(chain.position for chain in chains), f'"{month}"'.encode()
    for record in checked_records(chains, audit.differences):
        audit.events += 1
        progress(audit.events, total)
        if not audit.differences and record.chain == MARKET and record.type in kinds and mention in bytes(record.body):
            facts.append(record.decoded())
    return [record for record in facts if record.event.month == str(month)]


def _place(position: int, event: statements.Fact | None) -> str:
    where = f"market position {position}"
    if event is None:
        return where
    if isinstance(event, StatementIssued):
        provider = Provider.objects.filter(id=event.provider_id).first()
        return f"statement version {event.version} of {provider.ref if provider else event.provider_id}, {where}"
    return f"award {Award.objects.filter(id=event.award_id).first() or event.award_id}, {where}"
