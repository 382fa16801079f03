"""The day-ahead auction as docs/rules/auction-clearing.md words it, slowly, in kW, kWh and pounds."""

from datetime import timedelta
from fractions import Fraction
from math import floor

WATT = Fraction(1, 1000)


def half_up(value, unit):
    return floor(value / unit + Fraction(1, 2)) * unit


def share(left, sizes):
    """Each has its exact share, rounded down. Each odd watt then goes to whoever is furthest short of it."""
    if sum(sizes.values()) <= left:
        return sizes
    exact = {name: left * size / sum(sizes.values()) for name, size in sizes.items()}
    given = {name: floor(part / WATT) * WATT for name, part in exact.items()}
    while sum(given.values()) < left:
        given[max(given, key=lambda name: exact[name] - given[name])] += WATT
    return given


def half_hour(need, bids, energy):
    """The kW and price of each piece that each bid sells."""
    sold, out = {bid["id"]: [] for bid in bids}, set()
    left = Fraction(need["kw"])
    steps = [
        (bid, Fraction(step["kw"]), Fraction(step["price"]))
        for bid in bids
        for offer in bid["offers"]
        for step in offer["steps"]
        if offer["start"] == need["start"] and Fraction(step["price"]) <= Fraction(need["ceiling"])
    ]
    for price in sorted({price for _, _, price in steps}):
        taken, sizes = {}, {}
        for bid, kw, _ in (step for step in steps if step[2] == price):
            name = bid["id"]
            if bid["divisible"]:
                sizes[name] = min(kw, floor(energy[name] * 2 / WATT) * WATT)
            elif name not in out and kw <= left - sum(taken.values()) and kw / 2 <= energy[name]:
                taken[name] = kw
            else:
                out.add(name)
        for name, kw in (taken | share(left - sum(taken.values()), sizes)).items():
            if kw:
                sold[name].append((kw, price))
                energy[name] -= kw / 2
                left -= kw
    return {name: pieces for name, pieces in sold.items() if pieces}, left


def clear(case):
    energy = {bid["id"]: Fraction(bid.get("max_kwh", 10**12)) for bid in case["bids"]}
    accepted, shortfall, cost = {}, {}, 0
    for need in sorted(case["needs"], key=lambda need: need["start"]):
        sold, shortfall[need["start"]] = half_hour(need, case["bids"], energy)
        for name, pieces in sold.items():
            kw = sum(kw for kw, _ in pieces)
            if case["pricing"] == "pay-as-clear":
                price = max(price for anyones in sold.values() for _, price in anyones)
            else:
                price = half_up(sum(kw * price for kw, price in pieces) / kw, Fraction(1, 10_000))
            accepted.setdefault(name, {})[need["start"]] = {"kw": kw, "price": price}
            cost += kw / 2 / 1000 * price
    return {"accepted": accepted, "shortfall_kw": shortfall, "cost": half_up(cost, Fraction(1, 100))}


def events(won):
    """The start, end, kW and price of each run of one bid's half hours. Its starts must be `datetime`s."""
    runs = []
    for start, each in sorted(won.items()):
        first = runs.pop()[0] if runs and runs[-1][1:] == (start, each["kw"], each["price"]) else start
        runs.append((first, start + timedelta(minutes=30), each["kw"], each["price"]))
    return runs
