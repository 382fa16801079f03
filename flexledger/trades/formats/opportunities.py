"""Opportunities as JSON, or as a sheet with a row for each delivery period."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from flexledger.core import typed
from flexledger.core.dates import DateOrder
from flexledger.core.documents import Fields, parse_json
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.files import text_of
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.headings import NOTES
from flexledger.core.values import Ref
from flexledger.eventlog.drafts import Draft
from flexledger.rules import schemes
from flexledger.rules.assets import BASELINE_METHODS, DEMAND_DOWN
from flexledger.rules.formats.terms import read_parameters
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import DAYS, MONTHS, DeliveryPeriod, clashes
from flexledger.rules.trade_terms import LONG_TERM
from flexledger.trades.formats.opportunity_fields import DATE_FIELDS, HEADINGS, JSON_PARSERS, Parsers, typed_parsers
from flexledger.trades.terms import OpportunityTerms

TRADE_FIELDS = (
    *("ref", "name", "round", "zone", "product", "direction", "term", "operational_period"),
    *("signposted_at", "opens_at", "closes_at", "accepts_at", "start_date", "end_date"),
    *("pricing", "when_short", "availability_ceiling", "utilisation_ceiling", "expected_utilisation"),
    *("maximum_mwh", "least_response_kw", "baselines", "weekly", "parameters"),
)
WINDOW_FIELDS = ("window", "months", "days")
PERIOD_FIELDS = ("start", "end", "minimum_mw", "target_mw", "maximum_mw")
LAYOUT = sheets.Layout(
    columns=(*TRADE_FIELDS, *WINDOW_FIELDS, *PERIOD_FIELDS),
    required=("ref", "start", "end", "target_mw"),
    strict=True,  # A column that was passed over, such as a misspelt maximum_mwh, could cost money.
    nouns=("opportunity", "trade"),
    aliases=HEADINGS,
    remarks={
        "availability_ceiling": ("£", "£/MW/h"),
        "utilisation_ceiling": ("£", "£/MWh"),
        "expected_utilisation": ("%",),
    },
    ignored=NOTES,
    numeric=[
        name
        for name in (*TRADE_FIELDS, *PERIOD_FIELDS)
        if name.endswith(("mw", "mwh", "kw", "ceiling", "_utilisation"))
    ],
)


@dataclass(frozen=True, kw_only=True)
class OpportunityDraft(Draft):
    terms: OpportunityTerms
    round_ref: Ref | None = None
    """With none, an opportunity that is stored already stays where it is."""


Placed = tuple[DeliveryPeriod, str]


def _is_json(file: BinaryIO) -> bool:
    """It starts with a bracket that is not around a sheet's title, such as [Draft]."""
    start = file.read(1_024).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    file.seek(0)
    return start[:1] in (b"{", b"[") and not re.match(rb'.[^][{}"\r\n]+[]}]\s*\S', start)


def read_file(
    file: BinaryIO, *, decimal: DecimalMark | None = None, dates: DateOrder | None = None
) -> tuple[list[OpportunityDraft], list[ColumnUse]]:
    if _is_json(file):
        return read_document(parse_json(text_of(file))), []
    sheet = sheets.read_sheet(file, LAYOUT, decimal=decimal)
    parsers = typed_parsers(dates or typed.date_order(c for name in DATE_FIELDS for c in sheet.columns.get(name, ())))
    by_ref = defaultdict(list)
    for row in sheet.rows():
        by_ref[row.required("ref", parsers["ref"])].append(row)
    by_ref.pop(None, None)
    return _all_or_refuse((read_rows(rows[0], rows, parsers) for rows in by_ref.values()), sheet.problems), sheet.uses


def read_rows(trade: Fields, rows: list[sheets.Row], parsers: Parsers) -> OpportunityDraft | None:
    """After a trade's first row, its own cells may be blank or the same."""
    periods: list[Placed] = []
    for row in rows:
        for name in TRADE_FIELDS:
            if name in row.values and not _is_same(row.values[name], trade.values.get(name), parsers[name]):
                row.refuse(f"differs from {trade.place}", name)
        periods += _read_periods(row, row.optional("window", parsers["window"]) or "W1", [row], parsers)
    trade.values["parameters"] = trade.optional("parameters", parsers["parameters"])
    return _read_trade(trade, periods, parsers)


def _is_same(cell: str, first: str | None, parse: Callable[[object], object]) -> bool:
    try:
        return cell == first or (first is not None and parse(cell) == parse(first))
    except ValueError:
        return False


def read_document(document: object) -> list[OpportunityDraft]:
    root = Fields.root({"opportunities": document} if isinstance(document, list) else document)
    root.allow_only(["opportunities"])
    return _all_or_refuse(map(_read_object, root.objects("opportunities")), root.problems)


def _all_or_refuse(drafts: Iterable[OpportunityDraft | None], problems: list[Problem]) -> list[OpportunityDraft]:
    found = [draft for draft in drafts if draft]
    if problems or not found:
        raise InvalidInput(problems or "has no opportunities")
    return found


def _read_object(trade: Fields) -> OpportunityDraft | None:
    trade.allow_only((*TRADE_FIELDS, "windows"))
    periods: list[Placed] = []
    for number, window in enumerate(trade.objects("windows"), 1):
        window.allow_only(("ref", "months", "days", "periods"))
        parts = list(window.objects("periods"))
        for part in parts:
            part.allow_only(PERIOD_FIELDS)
        name = window.optional("ref", JSON_PARSERS["window"]) or f"W{number}"
        periods += _read_periods(window, name, parts, JSON_PARSERS)
    return _read_trade(trade, periods, JSON_PARSERS)


def _read_periods(window: Fields, ref: str, parts: Iterable[Fields], parsers: Parsers) -> Iterator[Placed]:
    months, days = (window.optional(name, parsers[name]) for name in ("months", "days"))
    for part in parts:
        start, end, target = (part.required(name, parsers[name]) for name in ("start", "end", "target_mw"))
        minimum, maximum = (part.optional(name, parsers[name]) for name in ("minimum_mw", "maximum_mw"))
        if start is None or end is None or target is None:
            continue
        maximum = target if maximum is None else maximum
        period = DeliveryPeriod(ref, months or [*MONTHS], days or [*DAYS], start, end, minimum or 0, target, maximum)
        if problem := next(period.problems(), None):
            part.refuse(problem.cause)
        else:
            yield period, part.place


def _read_trade(trade: Fields, periods: list[Placed], parsers: Parsers) -> OpportunityDraft | None:
    def required(name: str) -> Any:
        return trade.required(name, parsers[name])

    def optional(name: str) -> Any:
        return trade.optional(name, parsers[name])

    trade.problems += clashes(periods)
    optional("operational_period")
    code = required("product")
    values: dict[str, Any] = {
        **{name: required(name) for name in ("ref", "zone")},
        "direction": optional("direction") or DEMAND_DOWN,
        "term_code": optional("term") or LONG_TERM.code,
        **{name: required(name) for name in ("opens_at", "closes_at", "accepts_at", "start_date", "end_date")},
        "availability_ceiling_e4": optional("availability_ceiling"),
        "utilisation_ceiling_e4": required("utilisation_ceiling"),
        "expected_utilisation": optional("expected_utilisation") or "1",
        "when_short": optional("when_short") or "dearest",
        "maximum_wh": optional("maximum_mwh"),
        "least_response_w": optional("least_response_kw") or 0,
        "baselines": optional("baselines") or list(BASELINE_METHODS),
    }
    name, signposted_at, pricing, is_weekly = map(optional, ("name", "signposted_at", "pricing", "weekly"))
    round_ref = optional("round")
    if code is None:
        return None
    product, given = PRODUCTS[code], trade.child("parameters")
    if not product.pays_availability:  # A list of several products has 0 where one has no such price.
        values["availability_ceiling_e4"] = values["availability_ceiling_e4"] or None
    given.values = {**product.parameters, **given.values}
    parameters = read_parameters(given, schemes.named(product.scheme))
    if trade.problems:
        return None
    terms = OpportunityTerms(
        **values,
        name=name or values["ref"],
        product_code=code,
        signposted_at=signposted_at or values["opens_at"],
        pricing=pricing or product.pricing,
        is_weekly=product.weekly == "always" if is_weekly is None else is_weekly,
        scheme=product.scheme,
        parameters=dict(parameters),
        periods=[period for period, _ in periods],
    )
    return OpportunityDraft(place=trade.place, terms=terms, round_ref=round_ref)
