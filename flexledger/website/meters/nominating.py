"""Sending nominations: one value by form, or any number by sheet."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from django import forms

from flexledger.background import kinds
from flexledger.baselines import sheets
from flexledger.baselines.days import Days
from flexledger.baselines.models import Nomination
from flexledger.baselines.operations.nominations import NewNomination, nominate, nominate_each
from flexledger.baselines.queries import nominations
from flexledger.baselines.queries.unnominated import nominating
from flexledger.core import typed
from flexledger.core.calendar import london_date, london_text
from flexledger.core.errors import InvalidInput, Problem, Refusal, quote
from flexledger.core.power import parse_watts
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.text import count
from flexledger.registry.provider_roles import Role
from flexledger.web.fields import TimeField, beside_the_file
from flexledger.web.forms import DatedSheetForm, QuestionForm
from flexledger.website.base.blocks import Block, Details, Facts, Notice, Table, Text, tag, with_note
from flexledger.website.base.fields import number_field
from flexledger.website.base.files import FilePage, columns_table
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import flow
from flexledger.website.base.units import AboutAUnit, unit_name
from flexledger.website.meters.nominations import AboutNominations, deadline_text, facts_of, not_nominated, terms_blocks

SIGNS = [("-1", "Import: taken from the grid"), ("1", "Export: sent to the grid")]
_HEADINGS = {"power_kw": "kW", "day_of_week": "day", "local_time": "time"}
ROWS_SHOWN, _UNITS_SHOWN = 20, 5


def _parse_size(text: object) -> int:
    if (watts := parse_watts(typed.kilowatts(str(text)), 1_000)) < 0:
        raise ValueError(f"{quote(text)} is negative; give its size, and choose import or export below")
    return watts


class ValueForm(QuestionForm):
    mw = number_field(_parse_size, label="Power, in kW")
    sign = forms.TypedChoiceField(label="Which way does it flow?", choices=SIGNS, coerce=int, widget=forms.RadioSelect)
    start = TimeField("Leave it empty to start as soon as it may.", label="From", required=False)
    end = TimeField("Leave it empty to keep it until you replace it.", label="Until", required=False, is_end=True)


class NominateValue(FormPage, AboutNominations):
    roles = (Role.OPERATIONS,)
    title, submit = "Nominate one value", "Send the nomination"
    form_class, checks_first = ValueForm, True
    made: Nomination

    @property
    def back(self) -> str:
        return url_of("nominations", self.unit.ref)

    def blocks(self) -> Iterator[Block | None]:
        yield not_nominated(self.unit, self.now)
        yield Text(f"Give the power that this unit will run at when it is not called. {deadline_text(self.now)}")
        today = london_date(self.now)
        if not kinds.BASELINE.is_large(self.unit.id, Days(today - timedelta(days=28), today)):
            average = nominations.four_week_average(self.unit, as_of=today)
            if average.watts is not None:
                hours = "on weekdays from 15:00 to 20:00 in the last four weeks, leaving out events"
                yield Notice(f"As a guide, it averaged {flow(round(average.watts, -2))} {hours}.")

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        yield not_nominated(self.unit, self.now)
        yield Facts([("Unit", unit_name(self.unit)), *facts_of(self.made)])

    def act(self, values: dict[str, Any]) -> Done:
        new = NewNomination(watts=values["mw"] * values["sign"], start=values["start"], end=values["end"])
        self.made = nominate(unit=self.unit, nomination=new, **self.stamp)
        return Done(f"You have nominated {flow(new.watts)}, from {london_text(self.made.starts_at)}.", self.back)


def _as_headed(text: str) -> str:
    return re.sub("|".join(_HEADINGS), lambda name: _HEADINGS[name[0]], text)


def columns_read(uses: list[ColumnUse]) -> Table:
    return columns_table([ColumnUse(each.heading, _as_headed(each.use)) for each in uses])


@contextmanager
def in_plain_words() -> Iterator[None]:
    """With the headings that the page suggests, and no rule's code."""
    try:
        yield
    except Refusal as refusal:
        refusal.problems = [Problem(_as_headed(each.place), _as_headed(each.cause)) for each in refusal.problems]
        raise


class NominationSheetForm(DatedSheetForm):
    layout = forms.ChoiceField(
        label="What does the sheet hold?",
        widget=forms.RadioSelect,
        choices=[("series", "A value for each dated period"), ("weekly", "A pattern that repeats each week")],
    )
    sign = forms.TypedChoiceField(
        label="What does a positive value mean?", choices=SIGNS, coerce=int, widget=forms.RadioSelect
    )
    field_order = ["file", "layout", "sign"]


class NominateMany(FilePage):
    roles = (Role.OPERATIONS,)
    title, submit, tab = "Nominate by sheet", "Send the nominations", "baselines"
    form_class = NominationSheetForm

    @property
    def back(self) -> str:
        return url_of("baselines")

    @property
    def usual_ref(self) -> str:
        """The unit of any row that names none."""
        return ""

    def blocks(self) -> Iterator[Block]:
        yield Text(f"You will see what was read before anything is sent. {deadline_text(self.now)}")
        unit, ref = ([], []) if self.usual_ref else (["Unit"], ["Its ref"])
        day = london_date(nominations.next_deadline(self.now)[1]) + timedelta(days=1)
        dated = [[*ref, f"{day} 16:00", f"{day} 17:30", "420"], [*ref, f"{day} 17:30", f"{day} 20:00", "380"]]
        weekly = [[*ref, "Mon-Fri", "16:00", "420"], [*ref, "Mon-Fri", "16:30", "415"]]
        examples = [
            Table([*unit, "Start", "End", "kW"], dated, left=4, note="A value for each dated period, in London time:"),
            Table(
                [*unit, "Day", "Time", "kW"], weekly, left=4, note="A weekly pattern, with a row for each half hour:"
            ),
        ]
        yield Details(title="How to lay out the sheet", within=examples)

    def _nominate(self, values: dict[str, Any], *, dry_run: bool) -> list[Nomination]:
        how = {"sign": values["sign"], "decimal": values["decimal"] or None, "dates": values["dates"] or None}
        with beside_the_file(), in_plain_words():
            read, self.uses = sheets.read_nominations(
                values["file"].file, is_weekly=values["layout"] == "weekly", usual_ref=self.usual_ref, **how
            )
            if self.usual_ref and (others := sorted(read.keys() - {self.usual_ref})):
                raise InvalidInput(f"has rows for another unit, {quote(others[0])}")
            return nominate_each(provider_id=self.provider_id, nominations=read, dry_run=dry_run, **self.stamp)

    def rehearse(self, values: dict[str, Any]) -> None:
        self.made = self._nominate(values, dry_run=True)

    def act(self, values: dict[str, Any]) -> Done:
        return Done(f"You have sent {count(len(self._nominate(values, dry_run=False)), 'nomination')}.", self.back)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        nominated = nominating([row.unit_id for row in self.made], now=self.now)
        rows = []
        for row in self.made:
            _, start, end, late = (value for _, value in facts_of(row))
            caution = "" if row.unit_id in nominated else "No effect: its baseline is made in another way"
            caution = caution or (f"Too late for {late}" if late else "")
            rows.append([with_note(unit_name(row.unit), caution and tag(caution, "warning")), start, end])
        yield Table(["Unit", "From", "Until"], rows, left=3)
        for row in self.made[:_UNITS_SHOWN]:
            yield Text(title=unit_name(row.unit))
            yield from terms_blocks(self.request, row.terms, self.now, most=ROWS_SHOWN)
        yield columns_read(self.uses)


class NominateBySheet(NominateMany, AboutAUnit):
    submit = "Send the nomination"

    @property
    def back(self) -> str:
        return url_of("nominations", self.unit.ref)

    @property
    def usual_ref(self) -> str:
        return self.unit.ref
