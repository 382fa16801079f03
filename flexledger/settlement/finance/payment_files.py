"""Reading a bank statement, or a finance system's list of payments, as it was saved."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import BinaryIO, Literal

from flexledger.core import dates, typed
from flexledger.core.dates import DateOrder
from flexledger.core.errors import TooLarge, quote
from flexledger.core.money import parse_pounds
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark

MAX_LINES = 20_000
Way = Literal["out", "in"]
"""Of the operator's account."""

_AMOUNTS = ("amount_paid", "money_out", "money_in")
_SYNONYMS = {
    "payment_date": "date, transaction date, paid date, date paid, paid on, clearing date, cleared date, "
    "posted transactions date",
    "amount_paid": "amount, transaction amount, paid, paid amount, payment amount, amount in local currency",
    "money_out": "debit, debits, debit amount, debit value, dr, paid out, out, withdrawal, withdrawals, payments",
    "money_in": "credit, credits, credit amount, credit value, cr, paid in, in, deposit, deposits, receipts, "
    "receipt amount",
    "reference": "ref, narrative, description, details, memo, particulars, text, transaction description, "
    "transaction details, transaction narrative, transaction reference, payment reference, payment ref, "
    "bank reference, customer reference, your reference, your ref, our reference, our ref, end to end id, "
    "additional information, invoice, invoice number, invoice no, invoice reference, invoice ref, document number, "
    "number, additional narrative, bank narrative, remittance information",
    "payee": "name, supplier, supplier name, supplier number, vendor, vendor name, provider, provider name, "
    "beneficiary, beneficiary name, counterparty, counterparty name",
    "type": "transaction type, payment type, document type, dr cr, cr dr, debit credit, credit debit, dc",
    "status": "payment status, transaction status, state",
    "currency": "ccy, currency code, local currency, posted currency",
    "balance": "running balance, account balance, closing balance, ledger balance",
}
PAYMENTS = sheets.Layout(
    columns=list(_SYNONYMS),
    required=["payment_date", "reference", _AMOUNTS],
    numeric=_AMOUNTS,
    aliases={alias: name for name, aliases in _SYNONYMS.items() for alias in aliases.split(", ")},
    vague_aliases=dict.fromkeys(
        ("value date", "posting date", "post date", "posted date", "entry date", "booking date"), "payment_date"
    )
    | dict.fromkeys(("value", "total", "gross", "payment"), "amount_paid"),
    remarks=dict.fromkeys((*_AMOUNTS, "balance"), ("£", "GBP")),
    joined=("reference", "payee", "type"),
)

_WAYS: dict[str, Way] = {"dr": "out", "d": "out", "debit": "out", "cr": "in", "c": "in", "credit": "in"}
_DONE = {
    "paid",
    "cleared",
    "complete",
    "completed",
    "executed",
    "posted",
    "processed",
    "reconciled",
    "settled",
    "booked",
}
_NOT_PAYMENTS = {"invoice", "bill", "purchase invoice", "sales invoice"}
_MARKED = re.compile(r"(?i)(?:gbp)?\s*(.*?)\s*(?:gbp)?\s*(dr|cr)?")


@dataclass(frozen=True)
class Line:
    place: str
    text: str = ""
    payee: str = ""
    type: str = ""
    day: date | None = None
    amount_pence: int = 0
    """As written, unless the line says which `way` it went."""
    way: Way | None = None
    fault: str = ""
    """Why it cannot be taken for a payment. A statement has headings and balances among its rows."""


class PaymentFile:
    """None of its text is ever stored, and its amounts only where they equal the portal's own."""

    def __init__(self, lines: list[Line], has_balance: bool, uses: list[ColumnUse]) -> None:
        self.lines, self.has_balance, self.uses = lines, has_balance, uses


def _pence(cell: str) -> tuple[int, Way | None]:
    """With the way that a DR or CR after it gives."""
    if sheets.is_nothing(cell) or not (parts := _MARKED.fullmatch(cell[:100])):
        return 0, None
    return parse_pounds(typed.pounds(parts[1])), _WAYS.get((parts[2] or "").lower())


def _amount(record: dict[str, str], types: list[str]) -> tuple[int, Way | None]:
    out, received = (_pence(record.get(name, ""))[0] for name in ("money_out", "money_in"))
    if out and received:
        raise ValueError("has money both out and in")
    if received < 0:
        raise ValueError("has a negative amount under money in")
    if out or received:
        return (abs(out), "out") if out else (received, "in")  # Some banks sign their debits as well.
    pence, way = _pence(record.get("amount_paid", ""))
    if not pence:
        raise ValueError("has no amount")
    way = way or next((_WAYS[each] for each in types if each in _WAYS), None)
    return (abs(pence) if way else pence), way


def _day(cell: str) -> str:
    return dates.split(cell.lower())[0]


def _line(place: str, record: dict[str, str], order: DateOrder) -> Line:
    text, types = record["reference"].replace(";", " "), record.get("type", "").lower().split(";")
    day, pence, way, fault = None, 0, None, ""
    try:
        pence, way = _amount(record, types)
        if not record["payment_date"]:
            raise ValueError("has no date")
        day = typed.typed_date(_day(record["payment_date"]) or record["payment_date"], order=order)
        if (currency := record.get("currency", "")).upper() not in ("", "GBP", "£"):
            raise ValueError(f"is in {quote(currency)}, not pounds")
        if (status := record.get("status", "")) and status.lower() not in _DONE:
            raise ValueError(f"has the status {quote(status)}, which does not say that it was paid")
        if _NOT_PAYMENTS.intersection(types):
            raise ValueError("is an invoice, not a payment")
    except ValueError as error:
        fault = str(error)
    return Line(place, text, record.get("payee", ""), " ".join(types), day, pence, way, fault)


def _without_reversals(lines: list[Line], debits: Sequence[str]) -> list[Line]:
    """A bank gives all its debits one sign, so one with the rarer sign reverses another, and neither is a payment."""
    read = [(line, _pence(cell)[0]) for line, cell in zip(lines, debits, strict=True) if not line.fault]
    negative, positive = [each for _, each in read if each < 0], [each for _, each in read if each > 0]
    rarer = negative + positive if len(negative) == len(positive) else min(negative, positive, key=len)
    amounts = set(map(abs, rarer))
    doubted = {line.place for line, pence in read if abs(pence) in amounts}
    fault = "may be reversed, or a reversal, since the file has money out of both signs"
    return [replace(line, fault=fault) if line.place in doubted else line for line in lines]


def _beside_receipts(sheet: sheets.Sheet) -> sheets.Sheet:
    """If only money in has its own column, as in Payment Amount and Receipt Amount, the other is money out."""
    columns = dict(sheet.columns)
    if columns.keys() & set(_AMOUNTS) != {"amount_paid", "money_in"}:
        return sheet
    columns["money_out"] = columns.pop("amount_paid")
    uses = [ColumnUse(each.heading, each.use.replace("amount_paid", "money_out")) for each in sheet.uses]
    return replace(sheet, columns=columns, uses=uses)


def read_payments(file: BinaryIO, *, decimal: DecimalMark | None = None, order: DateOrder | None = None) -> PaymentFile:
    sheet = _beside_receipts(sheets.read_sheet(file, PAYMENTS, decimal=decimal))
    if len(sheet.places) > MAX_LINES:
        raise TooLarge(f"has more than the limit of {MAX_LINES:,} rows; split it")
    order = order or typed.date_order(map(_day, sheet.columns["payment_date"]))
    lines = [_line(place, record, order) for place, record in sheet.records()]
    if "money_out" in sheet.columns:
        lines = _without_reversals(lines, sheet.columns["money_out"])
    lines += [Line(each.place, fault=each.cause.partition(";")[0]) for each in sheet.problems]
    return PaymentFile(lines, "balance" in sheet.columns, sheet.uses)
