from dataclasses import dataclass, field
from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem, Unknown
from flexledger.eventlog import log, schema
from flexledger.eventlog.models import MARKET, Chain
from flexledger.eventlog.schema import Recorded
from flexledger.eventlog.verification import Progress, checked_records
from flexledger.registry.models import Provider
from flexledger.reports.audit import adjustments, invoice_files, invoices, results, statements, vat
from flexledger.settlement.events.billing import AdjustmentMade, InvoiceIssued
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
    invoices: int = 0
    """With credit notes, and later documents that correct the month."""
    held_awards: int = 0
    """In the latest statements, as is the total."""
    total_pence: int = 0


def audit_month(month: Month, *, progress: Progress = lambda done, total: None) -> Audit:
    """It writes nothing and holds no lock. If the log is damaged, nothing that rests on it is checked."""
    audit = Audit()
    with log.snapshot():
        everything = _verified_facts(month, audit, progress)
        if audit.differences:
            audit.is_log_intact = False
            return audit
        records = [record for record in everything if isinstance(record.event, statements.Fact)]
        documents = invoices.invoices_of(everything, month)
        issued = [record.event for record in records if isinstance(record.event, StatementIssued)]
        if not issued and not documents:
            raise Unknown(f"{month.name} has no statements; close_month {month} makes them")
        settled = [record for record in records if isinstance(record.event, AwardSettled)]
        checked = results.check_results(settled)
        found = [(each.position, cause) for each in checked for cause in each.causes]
        found += [*statements.check_statements(records), *statements.check_read_models(records, month)]
        found += adjustments.check_adjustments(everything, month)
        found += invoices.check_invoices(everything, documents, month)
        found += invoice_files.check_stored(everything, documents, month)
        events = {record.position: record.event for record in everything}
        audit.differences = [
            Problem(_place(at, events.get(at)), cause) for at, cause in sorted(found, key=lambda each: each[0])
        ]
    latest = {statement.provider_id: statement for statement in issued}.values()
    audit.statements, audit.results, audit.invoices = len(issued), len(settled), len(documents)
    audit.lines = sum(len(record.event.lines) for record in settled)
    audit.baselines = sum(each.baselines_calculated for each in checked)
    audit.held_awards = sum(statement.held_awards for statement in latest)
    audit.total_pence = sum(statement.availability_pence + statement.utilisation_pence for statement in latest)
    return audit


def _verified_facts(month: Month, audit: Audit, progress: Progress) -> list[Recorded[Any]]:
    """The month's results and statements, and every month's billing.

    Every hash is checked, since each depends on all before it. The read models do not say which events to read.
    """
    billing = {schema.type_of(kind).name for part in (adjustments, invoices, invoice_files, vat) for kind in part.KINDS}
    billing.add(invoices.CHARGES_INVOICED)
    kinds = {schema.type_of(kind).name for kind in (AwardSettled, AwardHeld, StatementIssued)}
    chains, facts = list(Chain.objects.order_by("id")), []
    total, mention = sum(chain.position for chain in chains), f'"{month}"'.encode()
    for record in checked_records(chains, audit.differences):
        audit.events += 1
        progress(audit.events, total)
        if audit.differences or record.chain != MARKET:
            continue
        if record.type in billing or (record.type in kinds and mention in bytes(record.body)):
            facts.append(record.decoded())
    return [each for each in facts if not isinstance(each.event, statements.Fact) or each.event.month == str(month)]


def _place(position: int, event: object) -> str:
    where = f"market position {position}"
    if isinstance(event, InvoiceIssued):
        return f"{event.kind.replace('-', ' ')} {event.number}, {where}"
    if isinstance(event, AdjustmentMade):
        return f"adjustment {event.adjustment_id}, {where}"
    if not isinstance(event, statements.Fact):
        return where
    if isinstance(event, StatementIssued):
        provider = Provider.objects.filter(id=event.provider_id).first()
        return f"statement version {event.version} of {provider.ref if provider else event.provider_id}, {where}"
    return f"award {Award.objects.filter(id=event.award_id).first() or event.award_id}, {where}"
