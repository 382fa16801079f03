"""A statement's lines, and adjustments, as an invoice describes them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction

from msgspec.structs import replace

from flexledger.core.calendar import LONDON, Month, date_text, from_minute, london_date, parse_instant
from flexledger.core.money import format_pence
from flexledger.core.numbers import format_ratio, parse_scaled
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.rules import schemes
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.identifiers import is_same_vat_number, is_uk_vat_number
from flexledger.rules.payments.result import AVAILABILITY
from flexledger.settlement.events.billing import InvoiceLine
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.models import Adjustment, Invoice, Statement
from flexledger.settlement.queries.statements import results_in
from flexledger.settlement.queries.vat import NextDocument, Supply

ADJUSTMENT, CHARGE = "adjustment", "charge"


def _clock(at: datetime) -> str:
    return f"{at.astimezone(LONDON):%H:%M}"


def line_period(line: LineDocument) -> str:
    start, end = parse_instant(line.start), parse_instant(line.end)
    first, last = london_date(from_minute(start)), london_date(from_minute(end - 1))
    if line.kind == AVAILABILITY or line.minutes != end - start:
        return f"{date_text(first)} to {date_text(last)}"
    until = "" if first == last else f"{date_text(london_date(from_minute(end)))} "
    return f"{date_text(first)} {_clock(from_minute(start))} to {until}{_clock(from_minute(end))}"


def _price_and_unit(line: LineDocument, result: AwardSettled) -> tuple[str | None, str]:
    if line.kind != AVAILABILITY:
        return line.price, "MW·h" if result.terms["scheme"] == "peak-reduction" else "MWh"
    prices = {w["price"] for w in result.terms["availability"] if w["start"] < line.end and w["end"] > line.start}
    is_per_site = result.terms["parameters"].get("availability_price_per") == "site"
    return prices.pop() if len(prices) == 1 else None, "hours" if is_per_site else "MW·h"


def _money(price: str) -> str:
    whole, _, fraction = price.partition(".")
    return f"{whole}.{fraction:0<2}"


def _line(ref: str, line: LineDocument, result: AwardSettled) -> InvoiceLine:
    """The quantity is what is paid for, after any reduction, so that it times the price gives the amount."""
    price, unit = _price_and_unit(line, result)
    if price and Fraction(price):
        quantity = format_ratio(
            (Fraction(line.exact_amount) / Fraction(price)).as_integer_ratio(),
            places=9 if Fraction(price) > 1_000 else 6,
        )
    else:
        quantity, unit, price = "1", "", line.amount
    return InvoiceLine(
        kind=line.kind,
        award=ref,
        description=f"{line.kind.capitalize()}, {line_period(line)}",
        quantity=quantity,
        unit=unit,
        price=_money(price),
        net_pence=parse_scaled(line.amount, places=2),
    )


def statement_lines(statement: Statement) -> Iterator[InvoiceLine]:
    """In order of award, and then one line for all that each unit or group won at auction."""
    rows = list(results_in(statement).filter(hold_code="").values_list("id", "award__ref", "award__group_ref"))
    events = {record.position: record.event for record in log.read(log.MARKET, (row[0] for row in rows))}
    yield from result_lines((ref, group_ref, events[position]) for position, ref, group_ref in rows)


def result_lines(results: Iterable[tuple[str, str | None, AwardSettled]]) -> Iterator[InvoiceLine]:
    """Each result comes with its award's ref and group ref. The audit expects these figures of every stored invoice."""
    won: dict[str, list[LineDocument]] = defaultdict(list)
    for ref, group_ref, result in results:
        if group_ref:
            won[group_ref] += _priced_lines(result)
        else:
            yield from (_line(ref, line, result) for line in _priced_lines(result))
    yield from (_auction_line(group_ref, lines) for group_ref, lines in sorted(won.items()) if lines)


def _priced_lines(result: AwardSettled) -> Iterator[LineDocument]:
    """Availability that has no fee, and a set-point that sells nothing, are left out."""
    for line in result.lines:
        can_be_unpriced = line.kind == AVAILABILITY or schemes.named(result.terms["scheme"]).has_set_points
        if not can_be_unpriced or _price_and_unit(line, result)[0] != "0":
            yield line


def _auction_line(group_ref: str, lines: Sequence[LineDocument]) -> InvoiceLine:
    """Its amount is the sum of the events' own. Its price is their mean, to the fewest places that give that amount."""
    net_pence = sum(parse_scaled(line.amount, places=2) for line in lines)
    priced = [(Fraction(line.exact_amount), Fraction(line.price or 0)) for line in lines]
    mwh = sum((amount / price for amount, price in priced if price), Fraction())
    quantity, unit, price = format_ratio(mwh.as_integer_ratio()), "MWh", format_pence(net_pence)
    if not Fraction(quantity):
        quantity, unit = "1", ""
    for places in range(2, 12) if unit else ():
        price = format_ratio((Fraction(net_pence, 100) / Fraction(quantity)).as_integer_ratio(), places=places)
        if abs(Fraction(price) * Fraction(quantity) * 100 - net_pence) < Fraction(1, 2):
            break
    days = sorted({london_date(from_minute(parse_instant(line.start))) for line in lines})
    when = (
        f"{count(len(days), 'day')}, {date_text(days[0])} to {date_text(days[-1])}" if days[1:] else date_text(days[0])
    )
    return InvoiceLine(
        kind=lines[0].kind,
        award=group_ref,
        description=f"Utilisation won at auction: {count(len(lines), 'event')} on {when}",
        quantity=quantity,
        unit=unit,
        price=_money(price),
        net_pence=net_pence,
    )


def document_lines(
    document: NextDocument, of_statement: Iterable[InvoiceLine], *, provider_id: int
) -> list[InvoiceLine]:
    """The statement's lines and the adjustments, each with its month and rate."""
    numbers = dict(Invoice.objects.owned_by(provider_id).exclude(statement=None).values_list("month", "number"))
    month = document.statement.month if document.statement else None
    return [
        *(replace(line, month=month, vat_percent=document.supply.vat_percent) for line in of_statement),
        *(_adjustment_line(row, supply, numbers.get(row.month), document) for row, supply in document.adjustments),
    ]


def _adjustment_line(row: Adjustment, supply: Supply, earlier: str | None, document: NextDocument) -> InvoiceLine:
    period = f" for {Month.parse(row.month).name}" if row.month else ""
    notes = [f"invoice {earlier}"] if earlier else []
    if is_uk_vat_number(supply.vat_number) and not is_same_vat_number(supply.vat_number, document.registration.number):
        notes.append(f"supplied under VAT number {supply.vat_number}")
    about = f" ({', '.join(notes)})" if notes else ""
    return InvoiceLine(
        kind=ADJUSTMENT,
        award=row.award.ref if row.award else "",
        description=f"Adjustment{period}{about}: {row.reason}",
        quantity="1",
        unit="",
        price=format_pence(row.amount_pence),
        net_pence=row.amount_pence,
        month=row.month,
        vat_percent=supply.vat_percent,
    )
