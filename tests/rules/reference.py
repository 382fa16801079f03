"""The payment rules again, a minute at a time in `Fraction`, from case documents. It shares no product code."""

from datetime import datetime, timedelta
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

DEFAULTS = {
    "grace_factor": "0.05",
    "multiplier": "3",
    "payable_over_delivery": "0",
    "availability_grace_factor": "0.05",
    "apply_performance_factor": True,
    "availability_minutes": 1,
    "availability_price_per": "mw",
}
SCHEME_DEFAULTS = {
    "flexible-power": {"reconciliation_grace_factor": "0.05", "availability_minutes": 30},
    "flexible-power-restore": {"threshold": "0.2", "multiplier": "2", "payable_over_delivery": "0.1"},
    "nie-flex": {
        "tiers": "0.9:1, 0.8:0.8, 0.7:0.7, 0.6:0.6",
        "weights": "1, 0.8, 0.6, 0.4, 0.2",
        "look_back_weeks": 6,
        "borrowed_weeks": 2,
    },
}


def minute(text):
    return int(datetime.fromisoformat(text).timestamp()) // 60


def minutes(interval):
    return range(minute(interval["start"]), minute(interval["end"]))


def in_month(at, month):
    return datetime.fromtimestamp(at * 60, ZoneInfo("Europe/London")).strftime("%Y-%m") == month


def value_at(series, at):
    for run in series:
        index = (at - minute(run["start"])) // run["minutes"]
        if 0 <= index < len(run["mw"]) and run["mw"][index] is not None:
            return Fraction(run["mw"][index])
    return None


def group_at(case, at):
    """The group's baseline and metered power, and how many of its units sent no reading."""
    baseline = metered = absent = 0
    for unit in case["units"]:
        own, reading = value_at(unit["baseline"], at), value_at(unit["metered"], at)
        baseline += own
        metered += own if reading is None else reading
        absent += reading is None
    return baseline, metered, absent


def clip(value, low, high):
    return min(max(value, low), high)


def mean(values):
    return Fraction(sum(values)) / len(values)


def pence(pounds):
    return floor(pounds * 100 + Fraction(1, 2))


def settle(case):
    """Each line's exact figures, availability first, and whether the gaps need review."""
    given = {**DEFAULTS, **SCHEME_DEFAULTS.get(case["scheme"], {}), **case.get("parameters", {})}
    if case["scheme"] == "nie-flex":
        return nie_flex(case, given)
    knee, slope = 1 - Fraction(given.get("threshold", given["grace_factor"])), Fraction(given["multiplier"])

    def multiplier(delivery):
        return 1 if delivery >= knee else max(0, knee - slope * (knee - delivery))

    events = [event for event in case["events"] if in_month(minute(event["start"]), case["month"])]
    events.sort(key=lambda event: minute(event["start"]))
    if case["scheme"] == "peak-reduction":
        return peak_reduction(case, events, multiplier)
    if case["scheme"].startswith("flexible-power"):
        return flexible_power(case, given, events, knee, multiplier)

    lines, performances, review = [], [], False
    least, most = (0 if case["scheme"] == "ena-2024" else 1), 1 + Fraction(given["payable_over_delivery"])
    for event in events:
        dispatched = Fraction(event["dispatched_mw"])
        power = [group_at(case, at) for at in minutes(event)]
        deliveries = [(metered - baseline) / dispatched for baseline, metered, _ in power]
        shares = [clip(d, least, most) * multiplier(d) for d in deliveries]
        lines.append(
            {
                "pounds": Fraction(event["price"]) * abs(dispatched) / 60 * sum(shares),
                "missing": sum(absent > 0 for *_, absent in power),
                "delivery": mean(deliveries),
                "multiplier": mean([multiplier(d) for d in deliveries]),
                "share": mean(shares),
            }
        )
        performances.append(mean([clip(d, 0, 1) for d in deliveries]))
        review |= any(0 < absent < len(case["units"]) for *_, absent in power)

    factor = mean(performances) if performances and given["apply_performance_factor"] else 1
    if factor >= 1 - Fraction(given["availability_grace_factor"]):
        factor = 1
    return availability(case, given, factor) + lines, review


def availability(case, given, factor):
    period = given["availability_minutes"]
    lost = {at // period for notice in case.get("unavailable", []) for at in minutes(notice)}
    paid = []
    for window in case.get("availability", []):
        mw = 1 if given["availability_price_per"] == "site" else Fraction(window["capacity_mw"])
        hourly = Fraction(window["price"]) * mw
        paid += [0 if at // period in lost else hourly / 60 for at in minutes(window) if in_month(at, case["month"])]
    return [{"pounds": sum(paid) * factor, "missing": 0}] * bool(paid)


def whole_percent(delivery):
    size = Fraction(floor(abs(delivery) * 100 + Fraction(1, 2)), 100)
    return -size if delivery < 0 else size


def flexible_power(case, given, events, knee, taper):
    is_restore = case["scheme"] == "flexible-power-restore"

    def share(rounded):
        if rounded < knee:
            return taper(rounded)
        return min(rounded, 1 + Fraction(given["payable_over_delivery"])) if is_restore else 1

    lines, review = [], False
    for event in events:
        dispatched = Fraction(event["dispatched_mw"])
        power = [group_at(case, at) for at in minutes(event)]
        deliveries = [(metered - baseline) / dispatched for baseline, metered, _ in power]
        rounded = [whole_percent(d) for d in deliveries]
        shares = [share(d) for d in rounded]
        lines.append(
            {
                "pounds": Fraction(event["price"]) * abs(dispatched) / 60 * sum(shares),
                "missing": sum(absent > 0 for *_, absent in power),
                "delivery": mean(deliveries),
                "rounded_delivery": mean(rounded),
                "share": mean(shares),
            }
        )
        review |= any(0 < absent < len(case["units"]) for *_, absent in power)
    if is_restore:
        return lines, review
    if any(Fraction(window["price"]) for window in case.get("availability", [])):
        review |= any(line["missing"] for line in lines)
    for line in lines:
        is_within_grace = line["rounded_delivery"] + Fraction(given["reconciliation_grace_factor"]) >= 1
        line["event_factor"] = 1 if is_within_grace else clip(line["rounded_delivery"], 0, 1)
    return availability(case, given, mean([line["event_factor"] for line in lines] or [1])) + lines, review


def peak_reduction(case, events, multiplier):
    if not events:
        return [], False
    power = [group_at(case, at) for event in events for at in minutes(event)]
    halves = [power[i : i + 30] for i in range(0, len(power), 30)]
    baseline, metered = (min(mean([row[column] for row in half]) for half in halves) for column in (0, 1))
    capacity = Fraction(events[0]["dispatched_mw"])
    delivery = (metered - baseline) / capacity
    line = {
        "pounds": abs(capacity) * Fraction(events[0]["price"]) * Fraction(len(power), 60) * multiplier(delivery),
        "missing": sum(absent > 0 for *_, absent in power),
        "delivery": delivery,
        "multiplier": multiplier(delivery),
    }
    return [line], line["missing"] > 0


def saturday_ending(at):
    day = datetime.fromtimestamp(at * 60, ZoneInfo("Europe/London")).date()
    while day.weekday() != 5:
        day += timedelta(days=1)
    return day


def nie_flex(case, given):
    tiers = [[Fraction(part) for part in tier.split(":")] for tier in given["tiers"].split(",")]
    weights = [Fraction(weight) for weight in given["weights"].split(",")]
    notices = [(minutes(notice), notice) for notice in case.get("unavailable", [])]
    excusing = [(span, notice) for span, notice in notices if notice.get("excuses", True)]

    def lowered(mw, at, notices):
        return min([mw] + [Fraction(notice.get("remaining_mw", 0)) for span, notice in notices if at in span])

    lines, assessed = [], {}
    for event in sorted(case["events"], key=lambda event: minute(event["start"])):
        dispatched, week = Fraction(event["dispatched_mw"]), saturday_ending(minute(event["start"]))
        instructed = delivered = missing = 0
        for at in minutes(event):
            if asked := lowered(abs(dispatched), at, excusing):
                baseline, metered, absent = group_at(case, at)
                instructed += asked
                delivered += min(asked, metered - baseline if dispatched > 0 else baseline - metered)
                missing += absent > 0
        line = {"pounds": Fraction(event["price"]) * max(delivered, 0) / 60, "missing": missing}
        if instructed:
            line["delivery"] = max(delivered, 0) / instructed
            line["event_factor"] = max([0] + [factor for least, factor in tiers if line["delivery"] >= least])
            assessed.setdefault(week, []).append(line)
        if week.strftime("%Y-%m") == case["month"]:
            lines.append(line)

    consulted = []

    def week_factor(week):
        if week in assessed:
            consulted.extend(assessed[week])
            return mean([line["event_factor"] for line in assessed[week]])
        before = [week - timedelta(weeks=back + 1) for back in range(given["look_back_weeks"])]
        lenders = [other for other in before if other in assessed][: given["borrowed_weeks"]]
        return mean([week_factor(other) for other in lenders] + [1] * (given["borrowed_weeks"] - len(lenders)))

    worth = {}
    for window in case.get("availability", []):
        for at in minutes(window):
            if (week := saturday_ending(at)).strftime("%Y-%m") == case["month"]:
                hourly = Fraction(window["price"]) * lowered(Fraction(window["capacity_mw"]), at, notices)
                worth[week] = worth.get(week, 0) + hourly / 60
    weekly = []
    for week in sorted(worth):
        weighted = [weight * week_factor(week - timedelta(weeks=age)) for age, weight in enumerate(weights) if weight]
        factor = sum(weighted) / sum(weights)
        weekly.append({"pounds": worth[week] * factor, "missing": 0, "factor": factor})
    return weekly + lines, any(line["missing"] for line in lines + consulted)
