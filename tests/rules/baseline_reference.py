"""The baseline methods again, slowly and plainly: a minute at a time, in `Fraction`, with London's own clock.

Each gives a function from a minute to its exact baseline, which raises `LookupError` where there is none.
"""

from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from functools import cache
from math import floor
from zoneinfo import ZoneInfo

import holidays

LONDON = ZoneInfo("Europe/London")
HOLIDAYS = holidays.country_holidays("GB", subdiv="ENG")
DAY = timedelta(days=1)
DAY_NAMES = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def whole_watts(value):
    return floor(abs(value) + Fraction(1, 2)) * (1 if value > 0 else -1)


def clock(minute):
    return datetime.fromtimestamp(minute * 60, UTC).astimezone(LONDON)


def at(day, hour=0):
    return int(datetime.combine(day, time(hour), LONDON).timestamp()) // 60


def half_hour(minute):
    return clock(minute).hour * 2 + clock(minute).minute // 30


def is_working(day):
    return day.weekday() < 5 and day not in HOLIDAYS


def by_minute(series):
    found = {}
    for run in series.runs:
        for index, watts in enumerate(run.values()):
            if watts is not None:
                start = run.start + index * run.minutes
                found.update(dict.fromkeys(range(start, start + run.minutes), watts))
    return found


def mean(values):
    if not values:
        raise LookupError
    return Fraction(sum(values), len(values))


def members(case, minute):
    found = [a for a in case.assets if (a.start or 0) <= minute < (a.end or 2**40) and not a.left_out]
    if not found:
        raise LookupError
    return found


def latest(dated, day):
    current = [x for x in dated if (x.first_date or day) <= day <= (x.last_date or day)]
    if not current:
        raise LookupError
    return max(reversed(current), key=lambda x: x.first_date or date.min)


def zero(case):
    return lambda minute: 0 * len(members(case, minute))


def asset_capacity(case):
    sign = {"demand-down": -1, "demand-up": 1}[case.direction]
    return lambda minute: sum(sign * a.capacity_w * a.count for a in members(case, minute))


def planning_profile(case):
    def value(minute):
        day = clock(minute).date()
        season = "summer" if 13 <= int(f"{day:%V}") <= 38 else "winter"
        return -sum(
            a.count
            * latest([v for v in case.planning_values if (v.metering, v.season) == (a.metering, season)], day).import_w
            for a in members(case, minute)
        )

    return value


def fixed_reference(case):
    def value(minute):
        day, needed, homes = clock(minute).date(), [], set()
        for index, asset in enumerate(members(case, minute)):
            for copy in range(asset.count):
                if asset.technology in ("heat-pump", "ev-charger") or (asset.technology, asset.metering) == (
                    "solar",
                    "asset",
                ):
                    needed.append(asset.technology)
                if asset.technology == "site-demand" or asset.metering == "point-of-connection":
                    homes.add(asset.property or (index, copy))
        today = [p for p in case.profiles if p.days != ("non-working" if is_working(day) else "working")]
        needed += ["site-demand"] * len(homes)
        return sum(latest([p for p in today if p.technology == t], day).watts[half_hour(minute)] for t in needed)

    return value


def nomination(case):
    series = [by_minute(n.series) if n.series else {} for n in case.nominations]

    def value(minute):
        for n, own in reversed(list(zip(case.nominations, series, strict=True))):
            if n.start <= minute < n.end and n.submitted_at < min(n.due_at, case.instructed_at):
                watts = (
                    n.template[clock(minute).weekday() * 48 + half_hour(minute)]
                    if n.template
                    else own.get(minute, n.value_w)
                )
                if watts is not None:
                    return watts
        raise LookupError

    return value


def peak_mean(case):
    history = by_minute(case.history)

    @cache
    def over(first, days):
        peaks = [range(at(d, 15), at(d, 20)) for n in range(days) if (d := first + n * DAY).weekday() < 5]
        called = {minute for start, end in case.events for minute in range(start, end)}
        free = [m for peak in peaks for m in peak if m not in called]
        read = [history[m] for m in free if m in history]
        if len(read) < 5 * 60 or 2 * len(read) < len(free):
            raise LookupError
        return mean(read)

    return over


def four_week_average(case):
    over = peak_mean(case)
    return lambda minute: over(case.as_of - 28 * DAY, 28)


def three_week_average(case):
    over = peak_mean(case)

    def value(minute):
        day = (clock(minute).date().replace(day=1) - DAY).replace(day=1)
        while day.weekday():
            day += DAY
        return over(day, 21)

    return value


def prior_year(case):
    windows, minutes = case.windows, []
    day = windows.first_date.replace(year=windows.first_date.year - 1)
    while day <= windows.last_date.replace(year=windows.last_date.year - 1):
        if DAY_NAMES[day.weekday()] in windows.days and (windows.includes_bank_holidays or day not in HOLIDAYS):
            minutes += [m for m in range(at(day), at(day + DAY)) if windows.start <= half_hour(m) * 30 < windows.end]
        day += DAY
    histories = [by_minute(asset.history) for asset in case.assets]
    total = sum(mean([history[m] for m in minutes]) for history in histories)
    return lambda minute: total


def like_days(case):
    """A function from a day to the earlier days that make its baseline, and one from a minute to their mean."""
    history = by_minute(case.history)

    def eligible(candidates, most):
        found = []
        for day in candidates:
            start, end = at(day), at(day + DAY)
            is_clear = end - start == 1440 and not any(a < end and start < b for a, b in case.events)
            if len(found) < most and is_clear and all(m in history for m in range(start, end)):
                found.append(day)
        return found

    @cache
    def chosen(day):
        if case.method == "same-weekday":
            days, least = eligible([day - 7 * n * DAY for n in range(1, 13)], 4), 4
        else:
            alike = [d for n in range(1, 61) if is_working(d := day - n * DAY) == is_working(day)]
            days, least = (eligible(alike, 10), 5) if is_working(day) else (eligible(alike, 4), 4)
        if len(days) < least:
            raise LookupError
        if case.method == "recent-history" and not is_working(day):
            return sorted(days, key=lambda d: (sum(history[m] for m in range(at(d), at(d + DAY))), d))[1:3]
        return days

    @cache
    def profile(day, slot):
        return mean([history[start + slot * 30 + m] for start in map(at, chosen(day)) for m in range(30)])

    return history, chosen, lambda minute: profile(clock(minute).date(), half_hour(minute))


def same_weekday(case):
    return like_days(case)[2]


def recent_history(case):
    history, _, unadjusted = like_days(case)

    @cache
    def adjustment(day):
        starts = [start for start, end in case.events if start < at(day + DAY) and at(day) < end]
        if not starts or not case.parameters.get("same_day_adjustment"):
            return 0
        return mean([history[m] - unadjusted(m) for m in range(min(starts) - 240, min(starts) - 60)])

    return lambda minute: unadjusted(minute) + adjustment(clock(minute).date())


def last_observation(case):
    readings = [
        (run.start + index * run.minutes, run.start + (index + 1) * run.minutes, watts)
        for run in case.history.runs
        for index, watts in enumerate(run.values())
    ]
    start, end, watts = [r for r in readings if 0 <= case.instructed_at - r[1] <= 60 and r[2] is not None][-1]
    if case.shape:
        shape = by_minute(case.shape)
        return lambda minute: watts * shape[minute] / mean([shape[m] for m in range(start, end)])
    if not case.battery:
        return lambda minute: watts
    charge_wh, power = Fraction(case.battery.charge_wh), {}
    for minute in range(case.instructed_at, case.end):
        after = min(max(charge_wh - Fraction(watts, 60), 0), case.battery.capacity_wh)
        charge_wh, power[minute] = after, (charge_wh - after) * 60
    return power.__getitem__
