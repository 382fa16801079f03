"""Days of operation: dispatch and curtailment, and the readings that follow."""

from datetime import timedelta
from decimal import Decimal
from functools import partial

from tests.gateway import london
from tests.rules.reference import minute, minutes
from tests.simulation import outages
from tests.simulation.record import FOR_EVER, Contract, expect, instant
from tests.simulation.start import CONNECTIONS
from tests.simulation.trading import price

DELIVERIES = [-0.1, 0.4, 0.7, 0.85, 0.94, 1, 1, 1.2]


def plan_day(run, day):
    world, contracts = run.world, run.record.contracts
    world.at(london(f"{day} 13:00"), partial(_ask_for_power, run, day))
    outages.plan(run, day)
    for contract in (each for each in contracts.values() if each.is_scheduled):
        world.at(london(f"{day} 16:45"), lambda: world.chance(0.6) and run.workers.beat("issue_scheduled"))
        event = contract.events[london(f"{day} 17:00").isoformat()]
        world.at(london(f"{day} 19:00"), partial(meter, run, contract, event))


def _ask_for_power(run, day):
    world, start = run.world, minute(london(f"{day} 17:00").isoformat())
    wanted = {"zone": "DYN", "mw": world.random.choice(["0.2", "0.9", "1.5", "3"])}
    wanted |= {"start": instant(start), "end": instant(start + world.random.choice([30, 45]))}

    calls = []

    def confirm(proposal, _):
        calls.extend(
            (each["award"], *map(each["call"].get, ("start", "end"))) for each in proposal["groups"] if each["call"]
        )
        if calls:
            run.network.send(
                run.cast.control, "post", f"operator/dispatch-requests/{proposal['id']}/confirm/", then=note
            )

    def note(answer, _):
        issued = [(each["award"], each["start"], each["end"]) for each in answer["events"]]
        expect("nothing-twice", sorted(issued) == sorted(calls), f"{issued} were issued for {calls}")
        for each in answer["events"]:
            contract = run.record.contracts[each["award"]]
            event = {name: each[name] for name in ("start", "end", "dispatched_mw")} | {"price": contract.price}
            contract.events[each["id"]] = event
            world.note("event dispatched", contract.ref)
            if run.signals.failure and contract.provider == "north":
                world.note("start signal held up", contract.ref)
                contract.unsent[each["id"]] = FOR_EVER
                run.record.firewalled |= {each["id"]} if run.signals.failure == "firewall" else set()
            world.at(london(f"{day} 19:00"), partial(meter, run, contract, event))
            if world.chance(0.35):
                world.at(london(f"{day} 15:00"), partial(_change, run, contract, each["id"]))

    run.network.send(run.cast.control, "post", "operator/dispatch-requests/", wanted, then=confirm)
    # However late the workers are, each signal goes in time to give its notice.
    world.at(london(f"{day} 16:00"), run.workers.work)
    world.at(london(f"{day} 16:00"), partial(run.signals.poll, run.apis["south"]))


def _change(run, contract, event_id):
    event, how = contract.events[event_id], run.world.random.choice(["stop", "extend", "stand-down"])
    span = minutes(event)
    end = instant(span[len(span) // 2] + 1 if how == "stop" else span.stop + 15)
    body = {"stop": {"end": end, "at_once": True}, "extend": {"end": end}, "stand-down": {}}[how]

    def note(*_):
        run.world.note(f"event changed by {how}", contract.ref)
        if how == "stand-down":
            del contract.events[event_id]
            run.record.cancelled.add(event_id)
        else:
            event["end"] = end

    if run.world.chance(0.5):
        run.workers.work(stops_early=True)
    path = f"operator/events/{event_id}/{how}/"
    run.network.send(run.cast.control, "post", path, body, then=note, may_refuse=how == "extend")


def send_readings(run, contract, watts, *, late=None, counts=True):
    def note(answer, has_key):
        run.record.readings(contract.unit, watts, has_key=has_key, counts=counts)
        if answer["corrected"]:
            run.world.note("readings corrected", contract.ref)

    body = [
        ({"asset": asset} if asset else {"unit": contract.unit})
        | {"start": instant(at), "kw": str(Decimal(value) / 1000), "minutes": contract.step}
        for (asset, at), value in watts.items()
    ]
    run.network.send(run.apis[contract.provider], "post", "readings/", body, then=note, late=late)


def delivery(run, contract, event):
    """Readings for the event, some of which may be missing."""
    random, usual = run.world.random, event.get("output_w", contract.baseline_w)
    share = 0 if contract.never_heard(event) else random.choice(DELIVERIES)
    level = usual + round(share * float(event["dispatched_mw"]) * 10**6)
    starts = minutes(event)[:: contract.step]
    starts = starts[random.randrange(len(starts)) :] if run.world.chance(0.2) else starts
    if not contract.assets:
        return {(None, at): level + random.randrange(-9_000, 9_000) for at in starts}
    silent = random.sample(list(contract.assets), random.choice([0, 1, 1, 2]))
    falls_silent, whole = random.choice([starts[0], random.choice(starts)]), sum(contract.assets.values())
    if silent:
        run.world.note("assets fell silent", f"{contract.ref} {silent}")
    return {
        (asset, at): level * capacity // whole + random.randrange(-900, 900)
        for asset, capacity in contract.assets.items()
        for at in starts
        if asset not in silent or at < falls_silent
    }


def meter(run, contract, event):
    world = run.world
    first = delivery(run, contract, event)

    def correct():
        send_readings(run, contract, delivery(run, contract, event), late=timedelta(days=1))
        if world.chance(0.3):
            world.note("first readings sent again")
            send_readings(run, contract, first)

    if world.chance(0.95):
        send_readings(run, contract, first, late=timedelta(days=30))
    if world.draws("correction", 0.4):
        # Before the close, before the cut-off, before the invoice or after it.
        when = min(world.now + timedelta(days=world.random.randrange(45)), london("2026-06-12 12:00"))
        world.at(when, correct)


def plan_curtailment(run, day):
    for ref in CONNECTIONS:
        run.record.contracts[ref] = Contract(ref=ref, provider=ref.split("-")[0], unit=ref, scheme="curtailment")
        run.world.at(london(f"{day} 08:00"), partial(_order, run, ref))
    run.world.at(london(f"{day} 11:00"), partial(_curtail, run))


def _order(run, ref):
    offer = price(run.world, 20, 200)
    run.network.send(
        run.apis[ref.split("-")[0]],
        "post",
        f"connections/{ref}/orders/",
        {"offer_price": offer},
        then=lambda *_: run.record.orders.update({ref: offer}),
        late=timedelta(hours=5),
        repeat_acts=True,
    )


def _curtail(run):
    world, start = run.world, -(-run.world.minute // 15) * 15
    outputs = {ref: world.random.randrange(4_000, 10_000) * 1_000 for ref in CONNECTIONS}
    for ref, watts in outputs.items():
        send_readings(run, run.record.contracts[ref], {(None, start - 15): watts, (None, world.minute - 1): watts})

    def note(answer, _):
        world.note("period curtailed")
        for each in answer["set_points"]:
            contract = run.record.contracts[each["connection"]]
            event = {name: each[name] for name in ("unpaid_mw", "sold_mw", "price")}
            event |= {"start": instant(start), "end": instant(start + 15), "output_w": outputs[contract.ref]}
            event["dispatched_mw"] = str(-Decimal(each["unpaid_mw"]) - Decimal(each["sold_mw"]))
            contract.events[each["event"]] = event
            world.at(world.now + timedelta(minutes=30), partial(meter, run, contract, event))

    body = {"relief_mw": world.random.choice(["1", "2.5", "6"]), "start": instant(start)}
    run.network.send(run.cast.control, "post", "operator/constraints/GSP/periods/", body, then=note)
