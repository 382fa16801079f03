"""How a baseline was made, in words."""

from collections.abc import Iterator
from datetime import date

from flexledger.baselines.recipes import Part
from flexledger.core.calendar import date_text
from flexledger.core.text import count, words
from flexledger.rules.formats.baseline_result import REASONS
from flexledger.web.times import readable

_METHODS = {
    "zero": "It is zero, so everything that the meter shows counts as delivery.",
    "asset-capacity": "It is the registered capacity of the assets.",
    "planning-profile": "It uses the operator's planning value for each asset, which changes with the season.",
    "fixed-reference": "It uses the operator's half-hourly profile for each kind of asset.",
    "nomination": "It is the value that you nominate.",
    "four-week-average": "It is the mean of your readings on weekdays from 15:00 to 20:00, over four weeks.",
    "three-week-average": "It is the mean of your readings on weekdays from 15:00 to 20:00, over three weeks of the "
    "month before.",
    "prior-year": "It is the mean of your readings in the same service windows a year earlier.",
    "same-weekday": "Each half hour is the mean of your readings on recent days of the same weekday.",
    "recent-history": "Each half hour is the mean of your readings on recent days of the same kind: working or not.",
    "last-observation": "It starts from your last reading before the instruction.",
}


def _days(days: list[date]) -> str:
    days = sorted(days)
    if len(days) > 10:
        return f"{count(len(days), 'day')} from {date_text(days[0])} to {date_text(days[-1])}"
    return ", ".join(map(date_text, days))


def how_made(part: Part) -> Iterator[str]:
    recipe = part.recipe
    yield from (_METHODS.get(method) or f"Its method is {words(method).lower()}." for method in recipe.methods)
    if len(recipe.methods) > 1:
        yield f"The values of its {count(sum(roster.count for roster in recipe.assets), 'asset')} are added up."
    if recipe.parameters.get("same_day_adjustment"):
        yield "It is adjusted by how far your readings were from it in the hours before the day's first event."
    if part.days_used:
        yield f"Days used: {_days(part.days_used)}."
    for reason in dict.fromkeys(part.days_left_out.values()):
        days = [day for day, why in part.days_left_out.items() if why == reason]
        yield f"Days left out: {_days(days)}. {REASONS.get(reason, words(reason))}."
    if recipe.history and part.corrections_position < part.readings_position:
        yield "Later corrections to your readings are not counted, unless the operator approves them."
    if recipe.leavers_note:
        yield recipe.leavers_note
    if part.cause:
        yield f"It has no value. {readable(part.cause)}."
