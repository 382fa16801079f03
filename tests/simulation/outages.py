"""What keeps a group from being called: a provider's notice or emergency stop, or a failure on the operator's side."""

from datetime import timedelta
from functools import partial

from flexledger.dispatch.models import Unavailability
from flexledger.dispatch.operations import notices
from tests.gateway import london
from tests.rules.reference import minute
from tests.simulation.record import FOR_EVER, instant

# When each is mended: in good time, too late for the notice, during the event, or after it.
FAILURES = {
    "resolver": ["15:30", "16:50", "17:10", "19:30", "19:30"],
    "route": ["15:30", "16:50", "17:10", "19:30", "19:30"],
    "firewall": ["15:30", "19:30", "19:30"],
}
"""A firewall drops packets in silence, so only staff know that the fault was the operator's."""


def plan(run, day):
    world, choose = run.world, run.world.random.choice
    if world.draws("outage", 0.6):
        world.at(london(f"{day} {choose(['10:00', '14:00', '17:20'])}"), partial(_fall_out, run, day))
    if world.draws("failure", 0.35):
        failure = choose(list(FAILURES))
        world.at(london(f"{day} 10:30"), partial(_cut_off, run, failure))
        world.at(london(f"{day} {choose(FAILURES[failure])}"), partial(_mend, run))


def _cut_off(run, failure):
    run.world.note(f"operator's {failure} failed")
    run.signals.failure = failure


def _mend(run):
    """With no other fault, so that the minute in which each signal left is beyond doubt."""
    run.signals.failure = None
    with run.world.calm():
        run.workers.work()


def _fall_out(run, day):
    """In scheduled products an outage changes the events too, which the record does not follow."""
    world = run.world
    contract = world.random.choice([each for each in run.record.contracts.values() if each.ref.endswith("called")])
    if world.chance(0.5):
        return _stop(run, contract)
    start = minute(london(f"{day} 16:00").isoformat()) + world.random.randrange(200)
    span = (start, start + world.random.randrange(1, 90))
    return (_give_nie_notice if contract.scheme == "nie-flex" else _give_notice)(run, contract, span)


def _send_notice(run, contract, span, **how):
    body = {"start": instant(span[0]), "end": instant(span[1]), "reason": "A pump failed"}
    run.network.send(run.apis[contract.provider], "post", f"awards/{contract.ref}/unavailable/", body, **how)


def _give_notice(run, contract, span):
    def note(*_):
        run.world.note("notice given", contract.ref)
        contract.notices.append(span)

    _send_notice(run, contract, span, then=note, late=timedelta(days=40))


def _give_nie_notice(run, contract, span):
    """It has no form, so staff reject it: before its time, during it, or days later."""
    world, given = run.world, {}

    def note(answer, _):
        if answer["id"] not in given:
            given[answer["id"]] = world.minute
            wait = timedelta(minutes=world.random.randrange(1, world.random.choice([480, 4_000])))
            world.at(world.now + wait, partial(reject, answer["id"]))

    def reject(key):
        decision = {"notice": Unavailability.objects.get(id=key), "is_accepted": False, "reason": "It has no form"}
        run.network.act("reject a notice", lambda: notices.decide(**decision, by=run.cast.officer, now=world.now))
        world.note("NIE notice rejected", contract.ref)
        contract.rejected.append((*span, given[key], world.minute))

    _send_notice(run, contract, span, then=note, repeat_acts=True)


def _stop(run, contract):
    world, send = run.world, partial(run.network.send, run.apis[contract.provider])

    def is_stopped():
        return bool(contract.stops) and contract.stops[-1][1] == FOR_EVER

    def stopped(*_):
        if not is_stopped():
            world.note("unit stopped", contract.ref)
            contract.stops.append((world.minute, FOR_EVER))
            world.at(world.now + timedelta(minutes=world.random.randrange(1, 400)), restore)

    def restored(*_):
        if is_stopped():
            start, _ = contract.stops.pop()
            contract.stops.append((start, max(world.minute, start + 1)))

    def restore():
        send("delete", f"units/{contract.unit}/stop/", then=restored, repeat_acts=True)

    send("post", f"units/{contract.unit}/stop/", {"reason": "A fire alarm"}, then=stopped, repeat_acts=True)
