"""Opportunities as JSON, or as a sheet with a row for each delivery period."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import product as pairs
from typing import Any, BinaryIO

from flexledger.core.calendar import Span, overlaps, parse_date, parse_london_instant
from flexledger.core.documents import Fields, parse_json
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.files import text_of
from flexledger.core.money import parse_price
from flexledger.core.numbers import format_scaled, parse_scaled
from flexledger.core.power import parse_kw, parse_mw
from flexledger.core.tables import sheets
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.text import one_of, parse_list, parse_ref, parse_text, parse_yes_no
from flexledger.eventlog.drafts import Draft
from flexledger.rules import schemes
from flexledger.rules.assets import BASELINE_METHODS, DEMAND_DOWN, DIRECTIONS
from flexledger.rules.clearing import PRICINGS
from flexledger.rules.clearing.limits import MAX_PERIOD_W
from flexledger.rules.formats.terms import read_parameters
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import DAYS, MONTHS, DeliveryPeriod, parse_clock, parse_days, parse_months
from flexledger.trades.terms import LONG_TERM, OPERATIONAL_PERIOD, TERMS, OpportunityTerms

MAX_REF_LENGTH = 80
"""Which leaves room to number its awards."""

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


def _parse_requirement(value: object) -> int:
    watts = parse_mw(value)
    if not 0 <= watts <= MAX_PERIOD_W:
        raise ValueError(f"{quote(value)} is not from 0 to {MAX_PERIOD_W // 10**6:,} MW")
    return watts


def _read_periods(window: Fields, ref: str, parts: Iterable[Fields]) -> Iterator[Placed]:
    months, days = window.optional("months", parse_months), window.optional("days", parse_days)
    for part in parts:
        start, end = part.required("start", parse_clock), part.required("end", parse_clock)
        target = part.required("target_mw", _parse_requirement)
        minimum, maximum = (part.optional(name, _parse_requirement) for name in ("minimum_mw", "maximum_mw"))
        if start is None or end is None or target is None:
            continue
        maximum = target if maximum is None else maximum
        if (end or 1_440) <= start:
            part.refuse("must end after it starts; cut a period that crosses midnight in two")
        elif not (minimum or 0) <= target <= maximum:
            part.refuse("must have its minimum, target and maximum in that order")
        else:
            period = DeliveryPeriod(
                ref, months or list(MONTHS), days or list(DAYS), start, end or 1_440, minimum or 0, target, maximum
            )
            yield period, part.place


def _period_problems(periods: list[Placed]) -> Iterator[Problem]:
    by_day, places = defaultdict(list), dict[str, str]()
    for period, place in periods:
        if places.setdefault(period.id, place) != place:
            yield Problem(place, f"starts when {places[period.id]} does; give it a window of another name")
            continue
        for day in pairs(period.months, period.days):
            by_day[day].append((Span(period.start, period.end), place))
    clashes = {place: other for found in by_day.values() for place, other in overlaps(found)}
    yield from (Problem(place, f"overlaps {other}") for place, other in clashes.items())


def _parse_time(value: object) -> datetime:
    """Spreadsheets also write 2027/02/01 9:00, which has the year first and so only one meaning."""
    if match := re.fullmatch(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})[ T]([0-9]{1,2})(:.*)", str(value).strip()):
        year, month, day, hour, rest = match.groups()
        value = f"{year}-{month:0>2}-{day:0>2} {hour:0>2}{rest}"
    return parse_london_instant(value)


def _parse_share(value: object) -> str:
    scaled = parse_scaled(value, places=6)
    if not 0 <= scaled <= 10**6:
        raise ValueError(f"{quote(value)} is not a share from 0 to 1")
    return format_scaled(scaled, places=6)


def _parse_wh(value: object) -> int:
    watt_hours = parse_scaled(value, places=6)
    if not 0 < watt_hours < 10**16:
        raise ValueError(f"{quote(value)} is not a volume above zero")
    return watt_hours


_parse_method = one_of(BASELINE_METHODS, "baseline method")


def _read_trade(trade: Fields, periods: list[Placed]) -> OpportunityDraft | None:
    trade.problems += _period_problems(periods)
    trade.optional("operational_period", one_of([OPERATIONAL_PERIOD], "operational period"))
    code = trade.required("product", one_of(PRODUCTS, "product"))
    values: dict[str, Any] = {
        "ref": trade.required("ref", lambda value: parse_ref(parse_text(value, longest=MAX_REF_LENGTH))),
        "zone": trade.required("zone", parse_ref),
        "direction": trade.optional("direction", one_of(DIRECTIONS, "direction")) or DEMAND_DOWN,
        "term": trade.optional("term", one_of(TERMS, "term")) or LONG_TERM,
        **{name: trade.required(name, _parse_time) for name in ("opens_at", "closes_at", "accepts_at")},
        **{name: trade.required(name, parse_date) for name in ("start_date", "end_date")},
        "availability_ceiling_e4": trade.optional("availability_ceiling", parse_price),
        "utilisation_ceiling_e4": trade.required("utilisation_ceiling", parse_price),
        "expected_utilisation": trade.optional("expected_utilisation", _parse_share) or "1",
        "maximum_wh": trade.optional("maximum_mwh", _parse_wh),
        "least_response_w": trade.optional("least_response_kw", parse_kw) or 0,
        "baselines": trade.optional("baselines", lambda v: [*map(_parse_method, parse_list(v))])
        or list(BASELINE_METHODS),
    }
    name, signposted_at = trade.optional("name", parse_text), trade.optional("signposted_at", _parse_time)
    pricing, is_weekly = trade.optional("pricing", one_of(PRICINGS, "pricing")), trade.optional("weekly", parse_yes_no)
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
        product=code,
        signposted_at=signposted_at or values["opens_at"],
        pricing=pricing or product.pricing,
        is_weekly=product.weekly == "always" if is_weekly is None else is_weekly,
        scheme=product.scheme,
        parameters=dict(parameters),
        periods=[period for period, _ in periods],
    )
    return OpportunityDraft(place=trade.place, terms=terms)
