"""A backup, some work that providers see, the loss of the database, and a restore from which the market carries on."""

from datetime import timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from django.db import transaction

from flexledger.dispatch.models import Instruction, Signal
from flexledger.eventlog import restores
from flexledger.settlement.models import Invoice
from tests import commands
from tests.backups.losing import lose_everything
from tests.gateway import london
from tests.live import iso
from tests.simulation.billing import BILLING


def plan(run, auction):
    world = run.world
    if auction and world.draws("restore over a gate", 0.3, random=world.auction_random):
        world.at(auction.gate_at - timedelta(minutes=1), partial(_lose, run, partial(_pass_gate, auction=auction)))
    elif world.draws("restore", 0.3):
        dispatches = [(f"{day} 09:00", partial(_dispatch, day=day)) for day in run.days]
        when, work = world.random.choice([*dispatches, ("2026-05-15 05:59", _invoice), ("2026-06-15 05:59", _invoice)])
        world.at(london(when), partial(_lose, run, work))


def _dispatch(run, day):
    wanted = {"zone": "DYN", "mw": "3", "start": iso(f"{day} 19:00"), "end": iso(f"{day} 19:30")}
    proposal = run.cast.control.ok("post", "operator/dispatch-requests/", wanted)
    if any(each["call"] for each in proposal["groups"]):
        run.cast.control.ok("post", f"operator/dispatch-requests/{proposal['id']}/confirm/")
    run.workers.work()
    run.signals.poll(run.apis["south"])


def _pass_gate(run, auction):
    auction.pass_gate()
    run.world.note("restore lost a gate")


def _invoice(run):
    for _ in range(2):  # A close opens the bills that the next tick looks at.
        run.workers.beat(*BILLING, others=0)
        run.workers.work()


def _ids():
    kinds = {"signal": Signal, "event": Instruction}
    return {(kind, key) for kind, model in kinds.items() for key in model.objects.values_list("id", flat=True)}


def _numbers():
    return set(Invoice.objects.exclude(mode="provider-invoice").values_list("number", flat=True))


def _lose(run, work):
    """The lost work meets no other fault, since that could leave a step of it on the agenda."""
    world, record = run.world, run.record
    with TemporaryDirectory() as folder, world.calm():
        commands.run("backup", path := Path(folder) / "portal.backup")
        ids, numbers, heard = _ids(), _numbers(), len(record.signals)
        world.move_to(world.now + timedelta(minutes=1))
        work(run)
        record.lost_ids, record.lost_numbers = _ids() - ids, _numbers() - numbers
        del record.signals[heard:]
        world.move_to(world.now + timedelta(minutes=1))
        with transaction.atomic():
            lose_everything()
        commands.run("restore", path)
        commands.run("check_access", "--confirm", "Nobody left")
    world.note("database restored")
    for what, lost in (("signals", record.lost_ids), ("invoices", record.lost_numbers)):
        if lost:
            world.note(f"restore lost {what}", sorted(lost))
    if record.lost_numbers:
        _invoice(run)  # The scheduler starts again before staff have done anything.
    world.at(world.now + timedelta(hours=world.random.randrange(1, 72)), partial(_confirm, run))


def _confirm(run):
    last = {number[:2]: number for number in sorted({"SB-000000", *_numbers(), *run.record.lost_numbers})}
    commands.run("skip_invoice_numbers", *last.values(), "--reason", "From the ledger")
    checked = {"check": restores.Check.LOST_WORK, "reason": "All is entered", "by": run.cast.officer}
    run.network.act("confirm the lost work", lambda: restores.note_check(**checked, now=run.world.now))
