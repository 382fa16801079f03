"""Opportunities as JSON, or as a sheet with a row for each delivery period."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from flexledger.core.calendar import parse_date
from flexledger.core.documents import Fields, parse_json
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.files import text_of
from flexledger.core.inputs import parser_of
from flexledger.core.tables import sheets
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.text import one_of, parse_list, parse_ref, parse_text, parse_yes_no
from flexledger.core.values import Capacity, Price
from flexledger.eventlog.drafts import Draft
from flexledger.registry.values import ProductCode
from flexledger.rules import schemes
from flexledger.rules.assets import BASELINE_METHODS, DEMAND_DOWN
from flexledger.rules.formats.terms import read_parameters
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import (
    DAYS,
    MONTHS,
    Clock,
    ClockEnd,
    DeliveryPeriod,
    Requirement,
    clashes,
    parse_days,
    parse_months,
)
from flexledger.rules.trade_terms import LONG_TERM
from flexledger.trades import values as kinds
from flexledger.trades.terms import OPERATIONAL_PERIOD, OpportunityTerms

TRADE_FIELDS = (
    *("ref", "name", "zone", "product", "direction", "term", "operational_period"),
    *("signposted_at", "opens_at", "closes_at", "accepts_at", "start_date", "end_date"),
    *("pricing", "availability_ceiling", "utilisation_ceiling", "expected_utilisation"),
    *("maximum_mwh", "least_response_kw", "baselines", "weekly", "parameters"),
)
WINDOW_FIELDS = ("window", "months", "days")
PERIOD_FIELDS = ("start", "end", "minimum_mw", "target_mw", "maximum_mw")
LAYOUT = sheets.Layout(
    columns=(*TRADE_FIELDS, *WINDOW_FIELDS, *PERIOD_FIELDS),
    required=("ref", "start", "end", "target_mw"),
    ignored=("note", "notes", "remark", "remarks", "comment", "comments"),
    numeric=[
        name
        for name in (*TRADE_FIELDS, *PERIOD_FIELDS)
        if name.endswith(("mw", "mwh", "kw", "ceiling", "_utilisation"))
    ],
)


@dataclass(frozen=True, kw_only=True)
class OpportunityDraft(Draft):
    terms: OpportunityTerms


Placed = tuple[DeliveryPeriod, str]


def read_file(file: BinaryIO, *, decimal: DecimalMark | None = None) -> list[OpportunityDraft]:
    start = file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n")
    file.seek(0)
    if start[:1] in (b"{", b"["):
        return read_document(parse_json(text_of(file)))
    sheet = sheets.read_sheet(file, LAYOUT, decimal=decimal)
    # A column that was passed over, such as a misspelt maximum_mwh, could cost money.
    sheet.problems.extend(Problem("", caution.replace("was not stored", "is not known")) for caution in sheet.cautions)
    by_ref = defaultdict(list)
    for row in sheet.rows():
        by_ref[row.required("ref", parse_ref)].append(row)
    by_ref.pop(None, None)
    return _all_or_refuse((read_rows(rows[0], rows) for rows in by_ref.values()), sheet.problems)


def read_rows(trade: Fields, rows: list[sheets.Row]) -> OpportunityDraft | None:
    """After a trade's first row, its own cells may be blank or the same."""
    periods: list[Placed] = []
    for row in rows:
        for name in (name for name in TRADE_FIELDS if row.values.get(name) not in (None, trade.values.get(name))):
            row.refuse(f"differs from {trade.place}", name)
        periods += _read_periods(row, row.optional("window", parse_ref) or "W1", [row])
    if isinstance(listed := trade.values.get("parameters"), str):
        given = (item.partition("=") for item in listed.split(";") if item.strip())
        flags = {"true": True, "false": False}
        trade.values["parameters"] = {
            name.strip(): flags.get(value.strip().lower(), value.strip()) for name, _, value in given
        }
    return _read_trade(trade, periods)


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
        periods += _read_periods(window, window.optional("ref", parse_ref) or f"W{number}", parts)
    return _read_trade(trade, periods)


def _read_periods(window: Fields, ref: str, parts: Iterable[Fields]) -> Iterator[Placed]:
    months, days = window.optional("months", parse_months), window.optional("days", parse_days)
    for part in parts:
        start, end = part.required("start", parser_of(Clock)), part.required("end", parser_of(ClockEnd))
        target = part.required("target_mw", parser_of(Requirement))
        minimum, maximum = (part.optional(name, parser_of(Requirement)) for name in ("minimum_mw", "maximum_mw"))
        if start is None or end is None or target is None:
            continue
        maximum = target if maximum is None else maximum
        period = DeliveryPeriod(ref, months or [*MONTHS], days or [*DAYS], start, end, minimum or 0, target, maximum)
        if problem := next(period.problems(), None):
            part.refuse(problem.cause)
        else:
            yield period, part.place


def _read_trade(trade: Fields, periods: list[Placed]) -> OpportunityDraft | None:
    trade.problems += clashes(periods)
    trade.optional("operational_period", one_of([OPERATIONAL_PERIOD], "operational period"))
    code = trade.required("product", parser_of(ProductCode))
    values: dict[str, Any] = {
        "ref": trade.required("ref", parser_of(kinds.OpportunityRef)),
        "zone": trade.required("zone", parse_ref),
        "direction": trade.optional("direction", parser_of(kinds.Direction)) or DEMAND_DOWN,
        "term_code": trade.optional("term", parser_of(kinds.TermCode)) or LONG_TERM.code,
        **{name: trade.required(name, parser_of(kinds.Deadline)) for name in ("opens_at", "closes_at", "accepts_at")},
        **{name: trade.required(name, parse_date) for name in ("start_date", "end_date")},
        "availability_ceiling_e4": trade.optional("availability_ceiling", parser_of(Price)),
        "utilisation_ceiling_e4": trade.required("utilisation_ceiling", parser_of(Price)),
        "expected_utilisation": trade.optional("expected_utilisation", parser_of(kinds.UtilisationShare)) or "1",
        "maximum_wh": trade.optional("maximum_mwh", parser_of(kinds.Volume)),
        "least_response_w": trade.optional("least_response_kw", parser_of(Capacity)) or 0,
        "baselines": trade.optional("baselines", lambda v: [*map(parser_of(kinds.BaselineMethod), parse_list(v))])
        or list(BASELINE_METHODS),
    }
    name = trade.optional("name", parse_text)
    signposted_at = trade.optional("signposted_at", parser_of(kinds.Deadline))
    pricing = trade.optional("pricing", parser_of(kinds.PricingCode))
    is_weekly = trade.optional("weekly", parse_yes_no)
    if code is None:
        return None
    product, given = PRODUCTS[code], trade.child("parameters")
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
    return OpportunityDraft(place=trade.place, terms=terms)
