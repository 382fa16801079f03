"""What the baselines' pages and forms share."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np

from flexledger.console.audit.parts import logged_at
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column
from flexledger.console.base.pickers import UNIT, PickerField
from flexledger.core.calendar import Span, merge
from flexledger.core.power import format_mw
from flexledger.core.series import GAP, Series
from flexledger.web import fields
from flexledger.web.fields import ParsedField
from flexledger.web.times import minute_text

MOST_SHOWN = 500


def _stretches(each: Sequence[Series]) -> Iterator[list[str]]:
    """A row for each stretch in which none of the series changes."""
    runs = [run for series in each for run in series.runs]
    changes = {
        run.start + run.minutes * (index + 1) for run in runs for index in np.flatnonzero(np.diff(run.watts)).tolist()
    }
    edges = sorted(changes.union(*((run.start, run.end) for run in runs)))
    for span in merge((run.start, run.end) for run in runs):
        for start, end in map(Span._make, pairwise(edge for edge in edges if span[0] <= edge <= span[1])):
            found = (int(series.by_minute(start, start + 1)[0]) for series in each)
            yield [minute_text(start), minute_text(end), *("None" if w == GAP else format_mw(w) for w in found)]


def values_section(title: str, columns: dict[str, Series]) -> Section:
    rows = list(islice(_stretches(list(columns.values())), MOST_SHOWN + 1))
    note = f"The first {MOST_SHOWN} rows." if len(rows) > MOST_SHOWN else ""
    return Section(title, ["From", "To", *columns], rows[:MOST_SHOWN], left=2, note=note)


def reason_field(**options: Any) -> ParsedField:
    return fields.reason_field("The provider sees it, and it is kept in the log for good.", **options)


class UnitForm(OperationForm):
    unit = PickerField(UNIT)


class OfAUnit(ViewOnlyAdmin):
    list_select_related = ["unit", "provider"]
    search_fields = ["unit__ref", "unit__name"]
    search_help_text = "A unit's ref or name"

    unit_name = column("unit.name", "Name", str)
    logged = logged_at("id")
