"""Month ends: the close, queries, staff's decisions, invoices and payments."""

from datetime import timedelta
from functools import partial
from itertools import count

from flexledger.core.calendar import Month
from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.curtailment.models import Charges
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations import rulings
from flexledger.dispatch.queries.doubts import in_doubt
from flexledger.eventlog import log
from flexledger.registry.models import Provider
from flexledger.settlement.models import Adjustment, AwardResult, Bill, Invoice, Query, Revision
from flexledger.settlement.operations import amendments, billing_queries, invoices, payments, revisions
from flexledger.settlement.operations.close import start_close
from flexledger.settlement.queries.bills import next_document
from tests.gateway import london
from tests.rules.reference import minute
from tests.simulation import operating
from tests.simulation.record import expect

MONTHS = ("2026-04", "2026-05")
BILLING = ("start_due_closes", "advance_billing", "advance_charges")
ENDS_AT = london("2026-06-14 06:00")
MOST_ROUNDS = 12


def _staff(run, name, operation, *, may_refuse=False, by=None, **arguments):
    act = partial(operation, **arguments, by=by or run.cast.officer)
    run.network.act(name, lambda: act(now=run.world.now), may_refuse=may_refuse)


def _some_provider(run):
    return run.world.random.choice([contract.provider for contract in run.record.contracts.values()])


def plan_month_end(run, month):
    world, first = run.world, london(f"{Month.parse(month).plus(1)}-01 06:00")

    def some_day(least, most):
        return first + timedelta(hours=world.random.randrange(24 * least + 1, 24 * most))

    world.at(first, partial(_tick, run))
    if world.chance(0.1):
        world.at(some_day(0, 3), partial(_staff, run, "close by hand", start_close, month=Month.parse(month)))
    if world.draws("query", 0.5):
        world.at(some_day(0, 12), partial(_query, run, month))
    if world.draws("amendment", 0.3):
        world.at(some_day(0, 25 if month == MONTHS[0] else 12), partial(_amend, run))
    if world.chance(0.25):
        world.at(some_day(1, 12), partial(_tick, run))
    if month == MONTHS[0] and world.chance(0.7):
        world.at(first + timedelta(days=14), partial(_tick, run))


def _tick(run):
    run.workers.beat(*BILLING)
    run.workers.work(stops_early=True)
    _attend(run, diligence=0.6)


def _query(run, month):
    text = f"Please check line {run.world.random.randrange(10**6)}"

    def note(answer, _):
        run.world.note("query raised")
        run.record.queries[answer["id"]] = text

    api, body = run.apis[_some_provider(run)], {"month": month, "text": text}
    run.network.send(
        api, "post", "queries/", body, then=note, late=timedelta(days=2), may_refuse=True, repeat_acts=True
    )


def _amend(run):
    """An adjustment, or the voiding of an event that is over."""
    world, asked = run.world, {"reason": "Agreed", "by": run.cast.officer, "now": run.world.now}
    over = [
        (contract, key)
        for contract in run.record.contracts.values()
        for key, event in contract.events.items()
        if not contract.is_scheduled and minute(event["end"]) * 60 < world.now.timestamp()
    ]
    if over and world.chance(0.5):
        contract, key = world.random.choice(over)
        row = amendments.propose_void(instruction=Instruction.objects.get(id=key), **asked)
        del contract.events[key]
        run.record.cancelled.add(key)
        world.note("event voided", contract.ref)
    else:
        provider, pence = _some_provider(run), world.random.randrange(-9_999, 9_999, 2)
        adjustment = amendments.NewAdjustment(
            provider=Provider.objects.get(ref=provider), amount_pence=pence, reason=asked.pop("reason")
        )
        row = amendments.propose_adjustment(adjustment=adjustment, confirmed=ALL_CONFIRMED, **asked)
        run.record.adjustments[provider] += pence
        world.note("adjustment made by hand", f"{provider} {pence}")
    _staff(
        run, "approve an amendment", amendments.decide_amendment, by=run.cast.second, amendment=row, is_approved=True
    )


def _attend(run, *, diligence=1, decide=revisions.approve_revision):
    """Staff work through what waits for them, and so do providers that send their own invoices."""
    world = run.world

    def some(rows):
        return [row for row in rows.order_by("id") if world.chance(diligence)]

    for row in some(Revision.objects.filter(state="waiting")):
        _staff(run, decide.__name__, decide, may_refuse=True, revision=row, reason="Checked")
    for row in some(AwardResult.objects.filter(superseded_by=None, needs_review=True, gaps_accepted_for="")):
        _staff(run, "accept gaps", revisions.accept_gaps, result=row, reason="The meter was down")
    for row in some(in_doubt(Instruction.objects.filter(id__in=run.record.firewalled, ends_at__lt=world.now))):
        _staff(run, "rule a signal unsent", rulings.rule_unsent, instruction=row, reason="Our firewall")
        world.note("signal ruled unsent")
    for row in some(Query.objects.filter(state="open")):
        _staff(run, "resolve a query", billing_queries.close_query, query=row, text="It is right")
    for row in some(Bill.objects.filter(finalised_at=None, mode="provider-invoice", month__in=MONTHS)):
        api = run.apis[row.provider.ref]
        _send_own_invoice(run, api, row.month, api.get(f"bills/{row.month}/")["to_invoice"])
    for row in Invoice.objects.order_by("id"):
        if row.id not in run.record.invoices_seen:
            run.record.invoices_seen[row.id] = (row.number, row.net_pence, row.vat_pence)
            _pay(run, row)


def _send_own_invoice(run, api, month, amounts):
    number, today = f"INV-{run.world.random.randrange(10**9)}", str(run.world.now.date())
    body = {"month": month, "number": number, "issue_date": today, **amounts}
    run.network.send(api, "post", "invoices/", body, may_refuse=True)


def _pay(run, invoice):
    """In full, or in instalments that leave some owing, since only then could a repeat fit."""
    world, gross = run.world, invoice.net_pence + invoice.vat_pence
    if world.chance(0.4) or abs(gross) < 5:
        return
    for number, pence in zip(count(1), [gross] if world.chance(0.6) else [gross // 5, gross // 4]):
        payment = payments.NewPayment(
            amount_pence=pence, paid_date=world.now.date(), reference=f"BACS {invoice.id}/{number}"
        )
        _staff(
            run, "record a payment", payments.record_payment, invoice=invoice, confirmed=ALL_CONFIRMED, payment=payment
        )
        run.record.payments.append((invoice.id, pence, payment.reference))
        world.note("payment recorded")


def _until_quiet(run, **how):
    """Everything that is late arrives, and beat and staff carry on until nothing more happens."""
    for _ in range(MOST_ROUNDS):
        run.world.play()
        before = log.heads(log.MARKET)
        run.workers.beat(*BILLING, others=0)
        run.workers.work()
        _attend(run, **how)
        run.world.play()
        if log.heads(log.MARKET) == before:
            waiting = Bill.objects.filter(finalised_at=None, month__in=MONTHS).order_by("final_due_at").last()
            if not waiting:
                return
            run.world.move_to(waiting.final_due_at)
    expect("jobs", False, "the bills never become final")


def wind_up(run):
    """Take April and May to their last invoice, so that all that is owed has been billed."""
    world = run.world
    world.move_to(world.ends_at + timedelta(days=1, hours=1))  # By when even an invoiced bill is looked at again.
    run.workers.beat(others=0.2)
    _until_quiet(run)
    called = [(c, e) for c in run.record.contracts.values() if c.windows for e in c.events.values()]
    if called and world.chance(0.2):
        contract, event = world.random.choice(called)
        operating.send_readings(run, contract, operating.delivery(run, contract, event), counts=False)
        _until_quiet(run, decide=revisions.reject_revision)
    for provider in Provider.objects.filter(id__in=Adjustment.objects.filter(invoice=None).values("provider_id")):
        if run.is_self_billed:
            _staff(run, "invoice the adjustments", invoices.invoice_adjustments, provider_id=provider.id)
        else:
            due = next_document(provider_id=provider.id, statement=None, now=world.now)
            amounts = (f"{pence / 100:.2f}" for pence in (due.net_pence, due.vat_pence))
            _send_own_invoice(run, run.apis[provider.ref], None, dict(zip(("net", "vat"), amounts, strict=True)))
    if Charges.objects.filter(is_latest=True, is_invoiced=False).exists():
        world.move_to(world.now + timedelta(days=46))  # A changed share waits for the next cycle.
        run.workers.beat("advance_charges", others=0)
    world.play()
    run.workers.work()
