"""A page that shows one London day of a unit, and a table of values over time."""

from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cached_property

from django.http import HttpRequest

from flexledger.core.calendar import Span, from_minute, london_date, parse_date
from flexledger.core.series import Series
from flexledger.rules.baselines.days import clock_span
from flexledger.website.base.blocks import Part, Table
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import flow
from flexledger.website.base.units import AboutAUnit
from flexledger.website.today import words

HALF_HOUR = 30


class UnitDayPage(AboutAUnit):
    styles = ("meters",)

    @property
    def back(self) -> str:
        return url_of("unit", self.unit.ref)

    def usual_day(self) -> date:
        return london_date(self.now)

    @cached_property
    def day(self) -> date:
        with suppress(ValueError):
            return parse_date(self.request.GET.get("day", ""))
        return self.usual_day()

    @property
    def span(self) -> Span:
        return clock_span(self.day)

    @property
    def day_text(self) -> str:
        return f"{self.day:%A} {self.day.day} {self.day:%B %Y}"

    def day_chooser(self) -> Part:
        near = {"before": self.day - timedelta(days=1), "day": self.day, "after": self.day + timedelta(days=1)}
        return Part("website/meters/day.html", {name: day.isoformat() for name, day in near.items()})


def values_table(request: HttpRequest, series: Series, now: datetime, *, heading: str, most: int = 0) -> Table:
    """A row for each stretch in which the value stays the same. With `most`, only the first few, and no pages."""
    stretches: list[tuple[int, int, int]] = []
    for run in series.without_gaps().runs:
        for start, watts in zip(range(run.start, run.end, run.minutes), run.watts.tolist(), strict=True):
            goes_on = stretches and stretches[-1][1:] == (start, watts)
            stretches.append((stretches.pop()[0] if goes_on else start, start + run.minutes, watts))

    def rows(some: list[tuple[int, int, int]]) -> list[list[object]]:
        return [[words.period(from_minute(start), from_minute(end), now), flow(watts)] for start, end, watts in some]

    if not most:
        return Table.paged(request, ["When", heading], stretches, rows)
    note = f"The first {most} of {len(stretches):,} rows." if stretches[most:] else ""
    return Table(["When", heading], rows(stretches[:most]), note=note)
