"""What each line of a file of payments would record. Its reference and its amount must both agree."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from flexledger.core.calendar import date_text
from flexledger.core.errors import Unclear
from flexledger.core.money import pounds
from flexledger.rules.billing import SALES
from flexledger.settlement.finance.payment_files import Line, PaymentFile, Way
from flexledger.settlement.finance.references import Named, References, parts_of
from flexledger.settlement.models import FinanceCodes, Invoice, Payment, PaymentRun, Remittance
from flexledger.settlement.operations.payment_runs import date_problems
from flexledger.settlement.operations.payments import earliest_paid_date
from flexledger.settlement.queries.payment_runs import with_lines

State = Remittance.State
_RETURN = re.compile(
    r"(?i)\b(?:(?:return|reject|recall|void)(?:ed)?|rtn|retd|unpaid|unapplied|arucs|revers(?:al|ed)|failed|bounced)\b"
)


@dataclass
class Match:
    line: Line
    named: list[Named] = field(default_factory=list)
    outcome: Literal["matched", "already", "unmatched"] = "unmatched"
    note: str = ""
    paid: list[Remittance] = field(default_factory=list)
    returned: list[Remittance] = field(default_factory=list)
    settled: list[tuple[Invoice, int]] = field(default_factory=list)
    """Documents that are paid outside any run, each with the amount."""


class _Unmatched(Exception):
    pass


def _outward(invoice: Invoice, pence: int) -> int:
    """An amount on a document, as money out of the operator's account."""
    return -pence if invoice.mode == SALES else pence


def _usual_way(record: Named) -> Way:
    return "in" if isinstance(record, Invoice) and _outward(record, record.gross_pence) < 0 else "out"


def _says_returned(line: Line) -> bool:
    return bool(_RETURN.search(f"{line.text} {line.type}"))


def _positive_way(file: PaymentFile, matches: Sequence[Match]) -> Way | None:
    """A bank shows money out as negative, and a finance system as positive. None if the file uses no signs."""
    signed = [each for each in matches if not each.line.way and not each.line.fault]
    negative = [each for each in signed if each.line.amount_pence < 0]
    if file.has_balance or not negative:
        return "in" if file.has_balance else None
    is_positive_out = {
        (_usual_way(each.named[0]) == "out") == (each.line.amount_pence > 0)
        for each in signed
        if len(each.named) == 1 and not _says_returned(each.line)
    }
    if True not in is_positive_out:
        return "in"
    if False not in is_positive_out and all(each.named for each in negative):
        return "out"
    raise Unclear("does not show whether a positive amount is money out or in; give --positive out or --positive in")


class Matcher:
    """It changes its own copies of the records as it goes, so a line sees what earlier lines would have done."""

    def __init__(self, today: date) -> None:
        self._today, self._invoices = today, Invoice.objects.select_related("provider").in_bulk()
        remittances = list(with_lines(Remittance.objects.all()))
        self._references = References([*PaymentRun.objects.all(), *remittances, *self._invoices.values()])
        self._numbers = dict(FinanceCodes.objects.values_list("provider_id", "supplier_number"))
        self._in_run: dict[int, list[Remittance]] = defaultdict(list)
        self._with_invoice: dict[int, list[Remittance]] = defaultdict(list)
        for each in remittances:
            self._in_run[each.run_id].append(each)
            for part in each.lines.all():
                self._with_invoice[part.invoice_id].append(each)
        self._approved = {
            x.invoice_id: each for each in remittances if each.state == State.APPROVED for x in each.lines.all()
        }
        self._payments: dict[tuple[int, date], list[int]] = defaultdict(list)
        for invoice_id, day, pence in Payment.objects.values_list("invoice_id", "paid_date", "amount_pence"):
            self._payments[invoice_id, day].append(pence)
        self._seen: dict[object, str] = {}
        self._parts: dict[tuple[Remittance, date], list[Match]] = defaultdict(list)

    def match(self, file: PaymentFile, positive: Way | None) -> tuple[list[Match], Way | None]:
        """In the order in which they must be recorded, with what a positive amount was taken to be."""
        matches = [Match(line, self._named(line)) for line in file.lines]
        positive = positive or _positive_way(file, matches)
        # Many statements put the newest first, but a payment must come before its return.
        matches.sort(key=lambda each: (each.line.day or date.max, _says_returned(each.line)))
        for each in matches:
            try:
                self._match(each, positive)
            except _Unmatched as cause:
                each.outcome, each.note = "unmatched", str(cause)
        return matches, positive

    def _is_for(self, invoice: Invoice, line: Line) -> bool:
        said = f" {' '.join(parts_of(f'{line.payee} {line.text}'))} "
        names = invoice.provider.name, invoice.provider.ref, self._numbers.get(invoice.provider_id, "")
        return any(f" {' '.join(parts_of(name))} " in said for name in names if parts_of(name))

    def _named(self, line: Line) -> list[Named]:
        """The narrowest that it names. A provider's own number may be anyone's, so it needs the provider too."""
        found: list[Named] = []
        for records in self._references.named_in(line.text):
            is_distinctive = len(records) == 1 and not "".join(parts_of(str(records[0]))).isdigit()
            found += [
                x for x in records if not isinstance(x, Invoice) or x.serial or is_distinctive or self._is_for(x, line)
            ]
        for kind in (Remittance, Invoice):
            if own := [each for each in found if isinstance(each, kind)]:
                return list(own)
        return found

    def _match(self, match: Match, positive: Way | None) -> None:
        line, named = match.line, match.named
        if line.fault or not line.day:
            raise _Unmatched(line.fault)
        if not named:
            raise _Unmatched("names no payment run, remittance or invoice")
        way = line.way or (positive and ("out" if (line.amount_pence > 0) == (positive == "out") else "in"))
        pence = abs(line.amount_pence)
        if first := self._seen.get(key := (frozenset(named), line.day, pence, way)):
            raise _Unmatched(f"repeats {first}; check that it was not paid twice")
        self._seen[key] = line.place
        if _says_returned(line) and not way:
            raise _Unmatched("may be a returned payment, but the file does not show which way the money went")
        invoices = [each for each in named if isinstance(each, Invoice)]
        if _says_returned(line) and (invoices or way == "out"):
            raise _Unmatched("may have failed or been returned, so check it and record it by hand")
        if invoices:
            self._of_invoices(match, invoices, line.day, pence, way)
        elif way == "in":
            self._of_return(match, self._remittances(named, pence), line.day)
        else:
            self._pay(match, self._remittances(named, pence), line.day)

    def _remittances(self, named: Sequence[Named], pence: int) -> list[Remittance]:
        """A run's reference may be on the lump sum, on that less what the bank refused, or on one payment."""
        choices = [[each for each in named if isinstance(each, Remittance)]]
        if not choices[0]:
            every = [each for run in named for each in self._in_run[run.id] if each.amount_pence]
            alone = [each for each in every if each.amount_pence == pence]
            taken = [each for each in every if each.paid_date or each.state != State.RETURNED]
            choices = [every, taken, alone if len(alone) == 1 else []]
        for choice in choices:
            if sum(each.amount_pence for each in choice) == pence:
                return choice
        expected = pounds(sum(each.amount_pence for each in choices[0]))
        raise _Unmatched(f"names {', '.join(map(str, named))}, which is for {expected}")

    def _check_date(self, remittances: Sequence[Remittance], day: date) -> None:
        for each in remittances:
            for problem in date_problems(each, day, self._today):
                raise _Unmatched(f"names {each}, so its date {problem.cause}")

    def _pay(self, match: Match, remittances: Sequence[Remittance], day: date) -> None:
        for each in remittances:
            if each.state in (State.WAITING, State.CANCELLED):
                state = each.get_state_display().lower()
                raise _Unmatched(f"names {each}, which is {state}; if it was paid, record that on its invoices")
        unpaid = [each for each in remittances if each.state == State.APPROVED]
        if not unpaid and (earlier := [each for each in remittances if each.paid_date not in (None, day)]):
            paid = f"{earlier[0]} is recorded as paid on {date_text(earlier[0].paid_date or day)}"
            raise _Unmatched(f"{paid}; check that it was not paid twice")
        if not unpaid and not any(each.paid_date for each in remittances):
            raise _Unmatched(f"{remittances[0]} is recorded as returned and never paid; check that the money came back")
        self._check_date(unpaid, day)
        for each in unpaid:
            each.state, each.paid_date = State.PAID, day
            for part in each.lines.all():
                self._count(self._invoices[part.invoice_id], day, part.amount_pence)
                del self._approved[part.invoice_id]
        match.paid, match.outcome = unpaid, "matched" if unpaid else "already"
        lump = f"{len(unpaid):,} remittances of {unpaid[0].run}" if len(unpaid) > 1 else ""
        match.note = f"pays {lump or f'{unpaid[0]}, to {unpaid[0].provider}'}" if unpaid else ""

    def _of_return(self, match: Match, remittances: Sequence[Remittance], day: date) -> None:
        """A wrong guess here would pay a provider twice, so the line must say that it is a return."""
        names = ", ".join(map(str, remittances))
        if not (out := [each for each in remittances if each.state != State.RETURNED]):
            match.outcome = "already"
            return
        if not _says_returned(match.line) or any(each.state not in (State.APPROVED, State.PAID) for each in out):
            raise _Unmatched(f"is money in that names {names}; if the bank returned it, record that on its page")
        self._check_date(out, day)
        for each in out:
            for part in each.lines.all():
                if each.state == State.PAID:
                    self._count(self._invoices[part.invoice_id], day, -part.amount_pence)
                else:
                    del self._approved[part.invoice_id]
            each.state, each.returned_date = State.RETURNED, day
        match.returned, match.outcome, match.note = out, "matched", f"returns {names}, to be paid again"

    def _count(self, invoice: Invoice, day: date, pence: int) -> None:
        invoice.paid_pence += pence
        self._payments[invoice.id, day].append(pence)

    def _returned_since(self, invoices: Sequence[Invoice], day: date) -> Remittance | None:
        """A finance system still lists a payment that the bank refused or sent back, under a date of its own."""
        tried = (each for invoice in invoices for each in self._with_invoice[invoice.id])
        return next((x for x in tried if x.returned_date and day <= max(x.returned_date, x.run.pay_date)), None)

    def _of_invoices(self, match: Match, invoices: list[Invoice], day: date, pence: int, way: Way | None) -> None:
        def fits(amounts: Sequence[int]) -> bool:
            out = sum(_outward(each, amount) for each, amount in zip(invoices, amounts, strict=True))
            return abs(out) == pence and way in (None, "out" if out > 0 else "in")

        names, owed = ", ".join(map(str, invoices)), [each.outstanding_pence for each in invoices]
        if len({each.provider_id for each in invoices}) > 1:
            raise _Unmatched(f"names documents of several providers: {names}")
        that_day = [[x for x in self._payments[each.id, day] if x * each.gross_pence > 0] for each in invoices]
        if all(that_day) and any(
            fits([own[min(n, len(own) - 1)] for own in that_day]) for n in range(max(map(len, that_day)))
        ):
            match.outcome = "already"
        elif not all(owed):
            raise _Unmatched(
                f"{invoices[owed.index(0)]} is already paid; check that it was not paid twice, or returned"
            )
        elif not fits(owed):
            is_backwards = abs(sum(owed)) == pence
            cause = f"but is money {way}" if is_backwards else f"with {pounds(sum(owed))} outstanding"
            raise _Unmatched(f"names {names}, {cause}" + "; record a part payment by hand" * (pence < abs(sum(owed))))
        elif returned := self._returned_since(invoices, day):
            raise _Unmatched(f"may be {returned}, which was returned; if it is another payment, record it by hand")
        elif remittance := next((self._approved[each.id] for each in invoices if each.id in self._approved), None):
            self._of_part(match, invoices, remittance, day)
        else:
            if not (earliest := max(map(earliest_paid_date, invoices))) <= day <= self._today:
                raise _Unmatched(f"names {names}, so its date must be from {date_text(earliest)} to today")
            match.settled = list(zip(invoices, owed, strict=True))
            for invoice, amount in match.settled:
                self._count(invoice, day, amount)
            match.outcome, match.note = "matched", f"settles {names}, of {invoices[0].provider}"

    def _of_part(self, match: Match, invoices: list[Invoice], remittance: Remittance, day: date) -> None:
        """A finance system lists a run's payment by its documents. It counts once the file has given all of them."""
        if any(self._approved.get(each.id) is not remittance for each in invoices):
            raise _Unmatched(f"names documents of which only some are in {remittance}")
        parts = self._parts[remittance, day]
        parts.append(match)
        given = {each.id for part in parts for each in part.named}
        if missing := [str(x.invoice) for x in remittance.lines.all() if x.invoice_id not in given]:
            raise _Unmatched(f"is part of {remittance}, which also needs {', '.join(missing)} on the same day")
        self._pay(match, [remittance], day)
        for part in parts:
            part.outcome, part.note = match.outcome, match.note
