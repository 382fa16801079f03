"""What must be true after a run. Each expected figure comes from the record, or is a sum made here."""

from collections import Counter, defaultdict
from fractions import Fraction

from flexledger.core.calendar import Month, Span
from flexledger.curtailment.models import Order
from flexledger.dispatch.models import Instruction, Signal, Unavailability, UnitStop
from flexledger.eventlog.models import Job
from flexledger.eventlog.operations import rebuild
from flexledger.eventlog.readmodels import read_models
from flexledger.eventlog.verification import LogDamaged, verify
from flexledger.metering.queries import history
from flexledger.registry.models import Unit
from flexledger.reports.audit import audit_month
from flexledger.settlement import queries
from flexledger.settlement.models import Adjustment, AwardResult, Invoice, Payment, QueryMessage, Statement
from flexledger.trades.models import Response
from tests import rows
from tests.rules.reference import minute, pence
from tests.simulation.billing import MONTHS
from tests.simulation.record import FOR_EVER, expect
from tests.simulation.start import VAT_PERCENT


def _same(check, what, found, expected):
    expect(check, found == expected, f"{what}: found {found}, expected {expected}")


def _minute(at):
    return int(at.timestamp()) // 60 if at else FOR_EVER


def _e4(price):
    return Fraction(price) * 10**4


def nothing_lost(record):
    def same(*arguments):
        _same("nothing-lost", *arguments)

    for unit in Unit.objects.filter(ref__in=record.stored):
        sent = record.stored[unit.ref]
        stored = history(unit, Span(min(sent), max(sent) + unit.minutes))
        found = {at: versions[-1].watts for at, versions in stored.items()}
        same(f"{unit.ref}'s readings that differ", sorted(found.items() ^ sent.items())[:4], [])
    bids = {
        row.provider.ref: (row.terms.capacity_w, row.terms.availability_price_e4, row.terms.utilisation_price_e4)
        for row in Response.objects.all()
    }
    sent = {
        ref: (int(bid["capacity_kw"]) * 1000, _e4(bid["availability_price"]), _e4(bid["utilisation_price"]))
        for ref, bid in record.bids.items()
    }
    same("bids", bids, sent)
    orders = dict(Order.objects.order_by("id").values_list("connection__award__ref", "offer_price_e4"))
    same("orders", orders, {ref: _e4(offer) for ref, offer in record.orders.items()})
    texts = QueryMessage.objects.filter(is_from_provider=True, query_id__in=record.queries)
    same("queries", dict(texts.values_list("query_id", "body__text")), record.queries)
    for model, owner, kind in ((Unavailability, "group__award__ref", "notices"), (UnitStop, "unit__ref", "stops")):
        found = {(ref, *map(_minute, span)) for ref, *span in model.objects.values_list(owner, "starts_at", "ends_at")}
        same(kind, found, {(c.ref, *span) for c in record.contracts.values() for span in getattr(c, kind)})
    issued = {row[0]: row[1:] for row in Invoice.objects.values_list("id", "number", "net_pence", "vat_pence")}
    same("invoices as first seen", {key: issued.get(key) for key in record.invoices_seen}, record.invoices_seen)
    same("unfinished jobs", list(Job.objects.exclude(state="done").values_list("kind", "error")), [])


def nothing_twice(record):
    def same(*arguments):
        _same("nothing-twice", *arguments)

    standing = Instruction.objects.exclude(id__in=record.cancelled)
    found = standing.values_list("group__award__ref", "starts_at", "ends_at", "dispatched_w")
    events = [(contract.ref, event) for contract in record.contracts.values() for event in contract.events.values()]
    same(
        "instructions",
        sorted((ref, _minute(start), _minute(end), watts) for ref, start, end, watts in found),
        sorted((ref, minute(e["start"]), minute(e["end"]), Fraction(e["dispatched_mw"]) * 10**6) for ref, e in events),
    )
    raised = Counter(Signal.objects.values_list("instruction_id", "cause"))
    same("signals raised twice", [key for key, times in raised.items() if times > 1], [])
    heard = Counter(key for key, _ in {((each["event"], each["version"]), each["id"]) for each in record.signals})
    same("signals heard under two ids", [key for key, ids in heard.items() if ids > 1], [])
    called = {key for c in record.contracts.values() if c.provider == "north" and c.windows for key in c.events}
    unheard = {key for key in called if isinstance(key, int)} - {each["event"] for each in record.signals}
    _same("nothing-lost", "events that North's webhook never heard of", unheard, set())
    same("notices", Unavailability.objects.count(), sum(len(set(c.notices)) for c in record.contracts.values()))
    paid = Payment.objects.values_list("invoice_id", "amount_pence", "reference")
    same("payments", sorted(paid), sorted(record.payments))
    months = Counter(Invoice.objects.exclude(statement=None).values_list("provider_id", "month"))
    same("months invoiced twice", [key for key, times in months.items() if times > 1], [])


def numbers_have_no_gaps(record):
    series = defaultdict(list)
    for number in Invoice.objects.exclude(mode="provider-invoice").order_by("id").values_list("number", flat=True):
        series[number[:2]].append(int(number[3:]))
    for prefix, serials in series.items():
        _same("no-gaps", f"the {prefix} series", serials, list(range(1, len(serials) + 1)))


def _statements_add_up(record, owed):
    for statement in Statement.objects.all():
        results = queries.results_in(statement)
        _same("money", statement, statement.total_pence, sum(result.total_pence for result in results))
    latest = {}
    for result in AwardResult.objects.filter(superseded_by=None, month__in=MONTHS).select_related("award"):
        expect("money", not result.is_held, f"{result} is held: {result.hold_reason}")
        lines = sum(Fraction(line.amount) * 100 for line in queries.lines_of(result))
        _same("money", f"the lines of {result}", lines, result.total_pence)
        latest[result.award.ref, result.month] = result.total_pence
    for (contract, month), amount in owed.items():
        _same("money", f"{contract} in {month}", latest.get((contract, month), 0), amount)
    last = {(row.provider.ref, row.month): row.total_pence for row in Statement.objects.order_by("id")}
    for provider in VAT_PERCENT:
        for month in MONTHS:
            total = sum(owed[c.ref, month] for c in record.contracts.values() if c.provider == provider)
            _same("money", f"{provider}'s last statement for {month}", last.get((provider, month), 0), total)


def _invoice_adds_up(record, invoice, adjustments):
    net, percent = invoice.net_pence, 20 if invoice.mode == "sales" else VAT_PERCENT[invoice.provider.ref]
    _same("money", f"the lines of {invoice}", sum(line.net_pence for line in invoice.document.lines), net)
    vat = pence(Fraction(abs(net) * percent, 100 * 100))
    _same("money", f"the VAT on {invoice}", invoice.vat_pence, -vat if net < 0 else vat)
    paid = sum(amount for key, amount, _ in record.payments if key == invoice.id)
    _same("money", f"what is paid of {invoice}", invoice.paid_pence, paid)
    if invoice.mode != "sales":
        adjusted = sum(row.amount_pence for row in adjustments if row.invoice_id == invoice.id)
        _same("money", invoice, net, adjusted + (invoice.statement.total_pence if invoice.statement else 0))


def money_adds_up(record):
    contracts = record.contracts
    owed = {(ref, month): record.owed_pence(contract, month) for ref, contract in contracts.items() for month in MONTHS}
    _statements_add_up(record, owed)
    invoiced, adjustments = Counter(), list(Adjustment.objects.all())
    for invoice in Invoice.objects.select_related("provider", "statement"):
        _invoice_adds_up(record, invoice, adjustments)
        invoiced["sales" if invoice.mode == "sales" else invoice.provider.ref] += invoice.net_pence
    for provider in VAT_PERCENT:
        earned = sum(amount for (ref, _), amount in owed.items() if contracts[ref].provider == provider)
        _same("money", f"all {provider}'s invoices", invoiced[provider], earned + record.adjustments[provider])
    curtailment = sum(amount for (ref, _), amount in owed.items() if contracts[ref].scheme == "curtailment")
    _same("money", "curtailment's charges against its payments", invoiced["sales"], curtailment)


def log_verifies(record):
    try:
        verify()
    except LogDamaged as damage:
        expect("log", False, damage)


def audit_agrees(record):
    # April may have none: a week of `nie-flex` that ends in May is paid in May. The money check says what was owed.
    for month in sorted(set(Statement.objects.filter(month__in=MONTHS).values_list("month", flat=True))):
        audit = audit_month(Month.parse(month))
        _same("audit", f"differences in {month}", audit.differences, [])
        expect("audit", audit.results, f"it recomputed nothing for {month}")


def rebuild_matches(record):
    before = rows.read()
    rebuild()
    after = rows.read()
    tables = (model._meta.db_table for model in read_models())
    _same("rebuild", "tables that differ", [name for name in tables if set(before[name]) != set(after[name])], [])


CHECKS = (nothing_lost, nothing_twice, numbers_have_no_gaps, money_adds_up, log_verifies, audit_agrees, rebuild_matches)
