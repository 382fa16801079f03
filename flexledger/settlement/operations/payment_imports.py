"""Recording the payments in a bank's or a finance system's file."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime

from flexledger.core.calendar import Month, date_text, london_date
from flexledger.core.errors import RuleBroken, broken
from flexledger.core.inputs import checked
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.billing import PaymentRecorded
from flexledger.settlement.finance.matching import Match, Matcher
from flexledger.settlement.finance.payment_files import PaymentFile, Way
from flexledger.settlement.models import Invoice, Payment, Remittance
from flexledger.settlement.operations import payment_runs
from flexledger.settlement.operations.notifications import notify


@dataclass(frozen=True)
class Imported:
    matches: list[Match]
    summary: str


def _pay_in_full(settled: list[tuple[Invoice, int]], day: date, by: Actor, now: datetime) -> None:
    """One provider's documents, all or none. The matcher has checked the day, which nothing can since have changed."""
    owed, first = {invoice.id: pence for invoice, pence in settled}, settled[0][0]
    numbers = [invoice.number for invoice, _ in settled]
    with log.locked(log.MARKET):
        invoices = Invoice.objects.filter(id__among=set(owed))
        if {each.id: each.outstanding_pence for each in invoices} != owed:
            raise broken("payment-amount", "another payment has been recorded")
        if invoices.filter(remittance_lines__remittance__state=Remittance.State.APPROVED).exists():
            raise broken("invoice-in-run", "a payment run that has it has been approved")
        # The narrative may hold an account number, which must not enter the log.
        shared = f"Imported for {' '.join(numbers)}"[:100]
        payments = [
            PaymentRecorded(
                provider_id=first.provider_id,
                payment_id=payment_id,
                invoice_id=invoice_id,
                amount_pence=pence,
                paid_date=day,
                reference=shared,
            )
            for payment_id, (invoice_id, pence) in enumerate(owed.items(), Payment.objects.next_id())
        ]
        log.append(payments, by=by, at=now)
        text = f"{pounds(sum(owed.values()))} was paid against {', '.join(numbers)} on {date_text(day)}."
        month = Month.parse(first.month) if first.month and len(settled) == 1 else None
        notify(provider_id=first.provider_id, kind="payment-recorded", month=month, text=text, by=by, now=now)


def _pay_remittances(match: Match, day: date, by: Actor, now: datetime) -> None:
    """A lump sum's are recorded one by one, to keep the lock short, so one that has changed must stop no other."""
    refusals = []
    for remittance in match.paid:
        try:
            payment_runs.record_paid(remittance=remittance, paid_date=day, by=by, now=now)
        except RuleBroken as refusal:
            refusals.append(refusal)
    if refusals and len(refusals) == len(match.paid):
        raise refusals[0]
    for each in refusals:
        match.note += f"; one part changed while the file was read, and was left alone: {each.problems[0].cause}"


def _record(match: Match, by: Actor, now: datetime) -> None:
    """Each operation checks again under the lock, so a colleague's entry in the meantime is not repeated."""
    if not (day := match.line.day):
        return
    _pay_remittances(match, day, by, now)
    for remittance in match.returned:
        payment_runs.record_returned(
            remittance=remittance, returned_date=day, reason="The bank returned it", by=by, now=now
        )
    if match.settled:
        _pay_in_full(match.settled, day, by, now)


@checked
def import_payments(
    *, file: PaymentFile, positive: Way | None = None, dry_run: bool = False, by: Actor, now: datetime
) -> Imported:
    """A line that matches is recorded, whatever is wrong with the others. The same file again records nothing."""
    with log.snapshot():
        matcher = Matcher(london_date(now))
    matches, positive = matcher.match(file, positive)
    for match in () if dry_run else matches:
        try:
            _record(match, by, now)
        except RuleBroken as refusal:
            match.outcome, match.note = "unmatched", f"changed while the file was read: {refusal.problems[0].cause}"
    totals = Counter(each.outcome for each in matches)
    summary = (
        f"{count(totals['matched'], 'line')} {'would be recorded' if dry_run else 'recorded'}, "
        f"{totals['already']:,} recorded before, and {totals['unmatched']:,} unmatched."
    )
    if positive and any(not each.line.way and not each.line.fault for each in matches):
        summary += f" A positive amount was read as money {positive}."
    return Imported(matches, summary)
