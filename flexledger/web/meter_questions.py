"""A meter file's options as questions in plain words, and the reader's messages in the same words."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from zoneinfo import available_timezones

from django import forms
from django.utils.text import capfirst

from flexledger.core.errors import Problem
from flexledger.core.power import Quantity
from flexledger.metering import options
from flexledger.web.fields import ParsedField
from flexledger.web.times import readable

AS_IT_SHOWS = ("", "As the file shows")


class Question(NamedTuple):
    label: str
    help: str = ""
    answers: Mapping[str, str] = {}


_QUESTIONS = {
    "unit": Question("Which unit are the readings for?", "Its ref, if the whole file is for one unit."),
    "mpan": Question("Or which meter point?", "The MPAN or MPRN, if the whole file is for one asset."),
    "asset": Question("Or which asset?", "Its ref, if other assets share its meter point."),
    "quantity": Question("What are the values measured in?", "", {each.value: each.symbol for each in Quantity}),
    "positive": Question(
        "What does a positive value mean?",
        answers={"import": "Import: taken from the grid", "export": "Export: sent to the grid"},
    ),
    "stamp": Question(
        "Is each time the start or the end of its reading?",
        "The half hour from 17:00 to 17:30 is marked 17:00 by its start, and 17:30 by its end.",
        {"start": "The start", "end": "The end"},
    ),
    "timezone": Question(
        "Which clock do the times follow?",
        "The two usual ones differ by an hour in summer. If you are not sure, ask whoever made the file.",
        {"Europe/London": "UK clock time, which changes for summer", "UTC": "GMT (UTC) all year"},
    ),
    "minutes": Question("How long does each reading last?", answers={"1": "One minute", "30": "Half an hour"}),
    "dates": Question(
        "In which order are dates written?",
        answers={"day-first": "Day, month, year", "month-first": "Month, day, year", "year-first": "Year, month, day"},
    ),
    "decimal": Question(
        "Which mark comes before the decimals?",
        answers={"point": "A point: 1.5 is one and a half", "comma": "A comma: 1,5 is one and a half"},
    ),
    "readings": Question(
        "Are the values running totals?",
        "A running total is all that the meter has ever measured. Each reading is then the rise since the one before.",
        {"interval": "No: each is for its own period", "running-total": "Yes: each includes all before it"},
    ),
    "actual": Question(
        "Which flags mark a real reading?",
        "As the file writes them, with commas between, or the word none. A value with another flag is a gap.",
    ),
}

_OPTION = "|".join(options.OPTIONS)
_ADVICE = re.compile(rf"(.*); (?:([\w ]+), )?give ({_OPTION})\b.*", re.DOTALL)
_CONTRADICTION = re.compile(rf"(.*(?:, but| as)) ({_OPTION}) says\b(.*)", re.DOTALL)
_MISSING_COLUMN = re.compile(r"(.*), which columns? names", re.DOTALL)
_MENTION = re.compile(rf"\bthe ({_OPTION}) option$")


def _question(name: str) -> Question:
    option = options.OPTIONS[name]
    return _QUESTIONS.get(name) or Question(option.label, option.help)


def option_fields(offered: Mapping[str, options.Option]) -> dict[str, forms.Field]:
    fields: dict[str, forms.Field] = {}
    for name, option in offered.items():
        label, help_text, answers = _question(name)
        choices: list[tuple[str, Any]] = [(each, answers.get(each, each)) for each in option.choices or answers]
        if name == "timezone":
            choices.append(("Others", [(zone, zone) for zone in sorted(available_timezones() - answers.keys())]))
        widget = forms.Select(choices=[AS_IT_SHOWS, *choices]) if choices else None
        fields[name] = ParsedField(option.parse, label=label, help_text=help_text, required=False, widget=widget)
    return fields


def answers_in_words(texts: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each question that these options answer, with its answer."""
    return [(_question(name).label, _question(name).answers.get(text, text)) for name, text in texts.items()]


def in_plain_words(cause: str) -> tuple[str, str]:
    """Without the advice on which option to give; and that option, if there is one."""
    if found := _ADVICE.fullmatch(cause):
        return found[1], found[3]
    if found := _CONTRADICTION.fullmatch(cause):
        return f"{found[1]} your answer says{found[3]}", found[2]
    if found := _MISSING_COLUMN.fullmatch(cause):
        return f"{found[1]}, which was named before", "columns"
    if found := _MENTION.search(cause):
        return f"{cause[: found.start()]}your answer below", found[1]
    return cause, ""


def note_text(note: str) -> str:
    """A note says what was assumed, and how to say otherwise."""
    if found := _ADVICE.fullmatch(note):
        note = f"{found[1]}; {found[2] or 'otherwise'}, answer “{_question(found[3]).label}”"
    return capfirst(note)


def placed(problem: Problem, *, file_name: str) -> tuple[Problem, str]:
    """What the whole file leaves unsaid goes beside its question, and a row's fault beside the file.

    With it comes the option that would mend it.
    """
    cause, option = in_plain_words(problem.cause)
    if option and problem.place == file_name:
        subject = "the file " if re.match(r"(?:has|does|holds|cannot) ", cause) else ""
        return Problem(option, f"{subject}{cause}."), option
    if option == "readings":
        return Problem(option, f"{readable(cause)}."), option
    if problem.place in ("file", "save_as", *options.OPTIONS):
        return Problem(problem.place, cause), option
    return Problem("file", str(Problem(problem.place, cause, problem.rule))), option
