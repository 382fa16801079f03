"""What must be true after a run. Each expected figure comes from the record, or is a sum made here."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import count, islice

from flexledger.core.calendar import Month, Span
from flexledger.curtailment.models import Order
from flexledger.dispatch.models import Instruction, Signal, Unavailability, UnitStop
from flexledger.eventlog.models import Job
from flexledger.eventlog.operations import rebuild
from flexledger.eventlog.readmodels import read_models
from flexledger.eventlog.verification import LogDamaged, verify
from flexledger.metering.queries import asset_history, history
from flexledger.registry.models import Asset, Unit
from flexledger.reports.audit import audit_month
from flexledger.settlement.models import Adjustment, AwardResult, Invoice, Payment, QueryMessage, Statement
from flexledger.settlement.queries.statements import lines_of, results_in
from flexledger.trades.models import AvailabilityWindow, Award, Response
from tests import rows
from tests.rules.reference import minute, pence
from tests.simulation.auctions import NOTICE
from tests.simulation.billing import MONTHS
from tests.simulation.record import FOR_EVER, expect
from tests.simulation.start import VAT_PERCENT


def _same(check, what, found, expected):
    expect(check, found == expected, f"{what}: found {found}, expected {expected}")


def _minute(at):
    return int(at.timestamp()) // 60 if at else FOR_EVER


def _spans(found, owner):
    return {(ref, *map(_minute, span)) for ref, *span in found.values_list(owner, "starts_at", "ends_at")}


def _e4(price):
    return Fraction(price) * 10**4


def _stored(unit_ref, asset_ref, span):
    unit = Unit.objects.get(ref=unit_ref)
    if not asset_ref:
        return history(unit, span)
    return asset_history(Asset.objects.get(provider_id=unit.provider_id, ref=asset_ref), span, minutes=unit.minutes)


def nothing_lost(record):
    def same(*arguments):
        _same("nothing-lost", *arguments)

    for meter, sent in record.stored.items():
        found = {at: versions[-1].watts for at, versions in _stored(*meter, Span(min(sent), max(sent) + 1)).items()}
        same(f"{meter}'s readings that differ", sorted(found.items() ^ sent.items())[:4], [])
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
    contracts = record.contracts.values()
    notices = _spans(Unavailability.objects.exclude(state="rejected"), "group__award__ref")
    same("notices", notices, {(c.ref, *span) for c in contracts for span in c.notices})
    same("stops", _spans(UnitStop.objects, "unit__ref"), {(c.unit, *span) for c in contracts for span in c.stops})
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
    called = {key for c in record.contracts.values() if c.windows for key in c.events if c.unsent.get(key) != FOR_EVER}
    unheard = {key for key in called if isinstance(key, int)} - {each["event"] for each in record.signals}
    _same("nothing-lost", "events that their provider never heard of", unheard, set())
    given = sum(len(set(c.notices)) + len(c.rejected) for c in record.contracts.values())
    same("notices", Unavailability.objects.count(), given)
    paid = Payment.objects.values_list("invoice_id", "amount_pence", "reference")
    same("payments", sorted(paid), sorted(record.payments))
    months = Counter(Invoice.objects.exclude(statement=None).values_list("provider_id", "month"))
    same("months invoiced twice", [key for key, times in months.items() if times > 1], [])


def numbers_have_no_gaps(record):
    """Apart from those that a restore lost."""
    series = defaultdict(list)
    for number in Invoice.objects.exclude(mode="provider-invoice").order_by("id").values_list("number", flat=True):
        series[number[:2]].append(int(number[3:]))
    for prefix, serials in series.items():
        unused = (serial for serial in count(1) if f"{prefix}-{serial:06}" not in record.lost_numbers)
        _same("no-gaps", f"the {prefix} series", serials, list(islice(unused, len(serials))))


def nothing_lost_is_mistaken(record):
    """A provider that had seen an id or a number before a restore would take a new one for a repeat."""
    ids = {("signal", key) for key in Signal.objects.values_list("id", flat=True)}
    ids |= {("event", key) for key in Instruction.objects.values_list("id", flat=True)}
    _same("restore", "ids given again", ids & record.lost_ids, set())
    numbers = set(Invoice.objects.values_list("number", flat=True))
    _same("restore", "invoice numbers given again", numbers & record.lost_numbers, set())


def the_chosen_bid_is_awarded(record):
    if record.chosen:
        won = Award.objects.exclude(opportunity=None).values_list("provider__ref", "windows__capacity_w")
        bid = record.bids[record.chosen]
        _same("selection", "awards", list(won), [(record.chosen, int(bid["capacity_kw"]) * 1000)])


def the_auction_awards_what_the_rule_says(record):
    """Each half hour once, and none that had begun or was too near to signal."""
    found = []
    for row in AvailabilityWindow.objects.exclude(award__auction_id=None).select_related("award__provider"):
        is_in_time = row.starts_at > row.award.recorded_at + NOTICE
        expect("auction", is_in_time, f"the time from {row.starts_at} was awarded at {row.award.recorded_at}")
        kw, price = Fraction(row.capacity_w, 1_000), Fraction(row.utilisation_price_e4, 10**4)
        found.append((row.award.provider.ref, row.starts_at, row.ends_at, kw, price))
    _same("auction", "wins", sorted(found), sorted(record.wins))


def _results(record):
    """The latest of each award that has windows."""
    latest = AwardResult.objects.filter(superseded_by=None, month__in=MONTHS).select_related("award").order_by("id")
    return [(row, contract) for row in latest if (contract := record.contracts[row.award.ref]).windows]


def uncallable_time_is_unpaid(record):
    for result, contract in _results(record):
        paid, most = result.availability_pence, record.callable_pence(contract, result.month)
        expect("uncallable", paid <= most, f"{result} pays {paid}p for time that could be called for {most}p")


def unsent_signals_cost_nothing(record):
    for result, contract in _results(record):
        if contract.unsent:
            paid, due = result.availability_pence, record.availability_pence(contract, result.month)
            expect("unsent", paid >= due, f"{result} pays {paid}p of availability, and {due}p was due")


def silent_assets_cost_only_their_share(record):
    """And where their silence could hide much, staff have seen it."""
    for result, contract in _results(record):
        if contract.assets:
            _same("silent", result, result.total_pence, record.owed_pence(contract, result.month))
            could_hide_much = record.could_hide_much(contract, result.month)
            expect("silent", result.needs_review or not could_hide_much, f"{result} did not wait for staff")


def _statements_add_up(record, owed):
    for statement in Statement.objects.all():
        results = results_in(statement)
        _same("money", statement, statement.total_pence, sum(result.total_pence for result in results))
    latest = {}
    for result in AwardResult.objects.filter(superseded_by=None, month__in=MONTHS).select_related("award"):
        expect("money", not result.is_held, f"{result} is held: {result.hold_reason}")
        lines = sum(Fraction(line.amount) * 100 for line in lines_of(result))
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


CHECKS = {
    nothing_lost_is_mistaken: "restore",
    nothing_lost: "nothing-lost",
    nothing_twice: "nothing-twice",
    numbers_have_no_gaps: "no-gaps",
    the_chosen_bid_is_awarded: "selection",
    the_auction_awards_what_the_rule_says: "auction",
    uncallable_time_is_unpaid: "uncallable",
    unsent_signals_cost_nothing: "unsent",
    silent_assets_cost_only_their_share: "silent",
    money_adds_up: "money",
    log_verifies: "log",
    audit_agrees: "audit",
    rebuild_matches: "rebuild",
}
"""Each with the name under which it fails."""
