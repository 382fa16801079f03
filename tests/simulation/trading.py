"""How a run's awards come about: some from a book, and some won in a trade."""

import json
from datetime import timedelta
from functools import partial

from flexledger.portal.book import import_book
from flexledger.trades.models import Award, Opportunity, Response
from flexledger.trades.operations.confirmation import confirm
from flexledger.trades.operations.proposals import change_selection
from tests import live
from tests.gateway import Staff, london, opportunity
from tests.simulation.record import Contract, expect
from tests.simulation.start import FLEET_KW

ON_DEMAND = [
    ("dynamic", "ena-2024"),
    ("dynamic", "elexon-2026"),
    ("dynamic", "flexible-power"),
    ("nie-dynamic", "nie-flex"),
]
SCHEDULED = [
    ("scheduled-utilisation", "elexon-2026"),
    ("sustain", "flexible-power"),
    ("peak-reduction", "peak-reduction"),
]


def price(world, least, most):
    return f"{world.random.randrange(least * 100, most * 100) / 100:.2f}"


def load_book(run):
    """One provider or both has an award that is called on demand, and may have one that dispatches itself."""
    world, choose = run.world, run.world.random.choice
    providers = (
        list(run.apis) if run.has_constraint or world.draws("both providers", 0.15) else [choose(list(run.apis))]
    )
    wanted = [(f"{provider}-called", *choose(ON_DEMAND)) for provider in providers]
    wanted += [(f"{choose(providers)}-scheduled", *choose(SCHEDULED))] * world.draws("schedule", 0.5)
    awards, units = [], []
    for ref, product, scheme in wanted:
        is_scheduled, mw = ref.endswith("scheduled"), choose(["0.25", "0.7", "1"])
        start, end, fee = ("17:00", "18:00", "0") if is_scheduled else ("16:00", "20:00", price(world, 1, 20))
        provider, is_fleet = ref.split("-")[0], not is_scheduled and world.draws("fleet", 0.35)
        own = run.record.contracts[ref] = Contract(
            ref=ref,
            provider=provider,
            unit=run.cast.fleets[provider] if is_fleet else ref,
            assets={name: kw * 1000 for name, kw in FLEET_KW.items()} if is_fleet else {},
            scheme=scheme,
            price=price(world, 50, 400),
            windows=[live.window(f"{day} {start}", f"{day} {end}", mw, fee) for day in run.days],
            baseline_w=-(10**6),
            step=30 if is_scheduled else 1,
            is_scheduled=is_scheduled,
        )
        for each in own.windows if is_scheduled else ():
            own.events[each["start"]] = each | {"dispatched_mw": mw, "price": own.price}
        awards.append(
            live.award(ref, units=[own.unit], product=product, scheme=scheme, price=own.price, windows=own.windows)
        )
        baseline = [{"start": "2026-03-31T00:00:00Z", "minutes": 1_440, "mw": ["-1"] * 63}]
        units.append({"ref": own.unit, "provider": provider, "zone": "DYN", "minutes": own.step, "baseline": baseline})
        world.note(f"award under {scheme}", ref)
    book = {"units": units, "awards": awards}
    run.network.act("import the book", lambda: import_book(document=book, by=run.cast.officer, now=world.now))


def hold_trade(run):
    """For the last day of dispatch. Bids are changed, and some arrive after their change or after the close."""
    world, day, closes_at = run.world, run.days[-1], london("2026-04-03 17:00")
    dates = {"opens_at": "2026-04-01 10:00", "closes_at": "2026-04-03 17:00", "accepts_at": "2026-04-08 17:00"}
    terms = opportunity(**dates, start_date=day, end_date=day, pricing="pay-as-bid")
    terms["windows"] = [{"periods": [{"start": "16:00", "end": "20:00", "target_mw": "1"}]}]
    Staff().load(Opportunity, json.dumps([terms]), "trades.json")
    for provider in [*run.apis, world.random.choice(list(run.apis))]:
        world.at(closes_at - timedelta(minutes=world.random.randrange(1, 600)), partial(_bid, run, provider))
    world.at(closes_at, partial(_award, run, day))


def _bid(run, provider):
    world = run.world
    bid = {
        "units": [run.cast.generators[provider]],
        "capacity_kw": world.random.choice(["400", "600", "1000"]),
        "availability_price": price(world, 1, 20),
        "utilisation_price": price(world, 20, 300),
    }
    run.network.send(
        run.apis[provider],
        "put",
        "opportunities/T/responses/main/",
        bid,
        then=lambda *_: run.record.bids.update({provider: bid}),
        late=timedelta(days=1),
        may_refuse=True,
        repeat_acts=True,
    )


def _choose_by_hand(run, trade, proposal):
    """Staff take one bid alone, which is mostly the one that clearing left out."""
    world, keys = run.world, {row.provider.ref: f"r{row.id}" for row in Response.objects.order_by("id")}
    accepted = {entry.key for entry in proposal.terms.entries if entry.accepted_w}
    left_out = [provider for provider, key in keys.items() if key not in accepted]
    chosen = world.random.choice(left_out or list(keys))
    change = {"accept": [keys.pop(chosen)], "reject": list(keys.values()), "periods": None, "reason": "Network works"}
    change |= {"opportunity": trade, "proposal_id": proposal.id, "by": run.cast.officer}
    run.network.act("change the selection", lambda: change_selection(**change, now=world.now))
    run.record.chosen = chosen
    world.note("loser accepted by hand" if left_out else "selection changed by hand", chosen)
    return trade.proposals.latest("id")


def _award(run, day):
    """Clearing has its own tests, so unless staff chose, who wins how much is taken from the portal."""
    run.workers.beat("advance_trades")
    run.workers.work()
    trade = Opportunity.objects.get()
    if not (proposal := trade.proposals.order_by("id").last()):
        return expect("nothing-lost", not run.record.bids, "a trade with bids has no proposal")
    if run.world.draws("choice by hand", 0.5):
        proposal = _choose_by_hand(run, trade, proposal)
    run.network.act(
        "confirm the trade",
        lambda: confirm(opportunity=trade, proposal_id=proposal.id, by=run.cast.officer, now=run.world.now),
    )
    for won in Award.objects.filter(opportunity=trade).select_related("provider").order_by("id"):
        provider = won.provider.ref
        bid, mw = run.record.bids[provider], str(won.windows.get().capacity_w / 10**6)
        run.record.contracts[won.ref] = Contract(
            ref=won.ref,
            provider=provider,
            unit=run.cast.generators[provider],
            scheme="flexible-power",
            price=bid["utilisation_price"],
            windows=[live.window(f"{day} 16:00", f"{day} 20:00", mw, bid["availability_price"])],
        )
        run.world.note("award won in a trade", won.ref)
    return None
