"""Recording the payments in a bank's or a finance system's file."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from flexledger.core.calendar import london_date
from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.errors import RuleBroken
from flexledger.core.inputs import checked
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.finance.matching import Match, Matcher
from flexledger.settlement.finance.payment_files import PaymentFile, Way
from flexledger.settlement.operations import payment_runs, payments


@dataclass(frozen=True)
class Imported:
    matches: list[Match]
    summary: str


def _record(match: Match, by: Actor, now: datetime) -> None:
    """Each operation checks again under the lock, so a colleague's entry in the meantime is not repeated."""
    if not (day := match.line.day):
        return
    for remittance in match.paid:
        payment_runs.record_paid(remittance=remittance, paid_date=day, by=by, now=now)
    for remittance in match.returned:
        payment_runs.record_returned(
            remittance=remittance, returned_date=day, reason="The bank returned it", by=by, now=now
        )
    if not match.settled:
        return
    # The narrative may hold an account number, which must not enter the log.
    reference = f"Imported for {' '.join(invoice.number for invoice, _ in match.settled)}"[:100]
    with log.locked(log.MARKET):
        for invoice, pence in match.settled:
            payment = payments.NewPayment(amount_pence=pence, paid_date=day, reference=reference)
            payments.record_payment(invoice=invoice, payment=payment, confirmed=ALL_CONFIRMED, by=by, now=now)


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
