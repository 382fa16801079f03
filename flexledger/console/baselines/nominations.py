from collections.abc import Iterator
from fractions import Fraction

from django.contrib import admin

from flexledger.baselines.models import AccuracyReport, Nomination
from flexledger.baselines.operations import accuracy
from flexledger.baselines.queries import nominations
from flexledger.baselines.recipes import as_series
from flexledger.console.base.columns import yes_no_column
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, column, instant, link, unsorted
from flexledger.console.baselines.parts import OfAUnit, values_section
from flexledger.core.calendar import date_text, london_date
from flexledger.core.power import format_mw
from flexledger.core.text import count, words
from flexledger.dispatch.models import Instruction
from flexledger.rules.formats.baseline_parts import write_template


def _against_the_average(nomination: Nomination) -> Section:
    as_of, nominated = london_date(nomination.submitted_at), nominations.peak_mean(nomination)
    title, average = "Against the four-week average", nominations.four_week_average(nomination.unit, as_of=as_of)
    if (watts := average.watts) is None:
        return Section(title, note=f"There is none: {average.cause}.")
    rows = [[f"Average of {count(len(average.days), 'weekday')} before {date_text(as_of)}, MW", format_mw(watts)]]
    if nominated is not None:
        rows += [["Nominated for the same hours, MW", format_mw(nominated)]]
        rows += [["Difference, MW", format_mw(nominated - watts)]]
        if watts:
            rows += [
                ["Difference, as a share of the average", accuracy.percent(abs(Fraction(nominated - watts, watts)))]
            ]
    return Section(title, rows=rows, note="Weekdays from 15:00 to 20:00, without events. Export is positive.")


def _terms(nomination: Nomination) -> Iterator[Section]:
    terms = nomination.terms
    if terms.watts is not None:
        yield Section("Value", rows=[["MW (export +)", format_mw(terms.watts)]])
    if runs := terms.series or terms.shape:
        yield values_section(words(terms.form), {"MW (export +)": as_series(runs)})
    if terms.template:
        rows = [
            [words(row["day_of_week"]), row["local_time"], row["power_kw"]] for row in write_template(terms.template)
        ]
        yield Section("Weekly template", ["Day", "Half hour from", "kW (export +)"], rows, left=2)
    if terms.battery_wh:
        yield Section(
            "Battery", rows=list(zip(("Charge, MWh", "Capacity, MWh"), map(format_mw, terms.battery_wh), strict=True))
        )


@admin.register(Nomination)
class NominationAdmin(OfAUnit):
    list_display = ["unit", "unit_name", "provider", "given_as", "starts", "ends", "submitted"]
    list_filter = ["provider", by_days("starts_at", "first day")]
    fields = [("unit", "provider"), ("starts", "ends"), ("submitted", "logged")]

    submitted = instant("submitted_at", "Submitted")
    given_as = unsorted("terms.form", "Form", words)

    def sections(self, record: Nomination) -> list[Section]:
        found = [] if record.terms.is_forecast else [_against_the_average(record)]
        if late := [
            [link(row)]
            for row in Instruction.objects.filter(id__in=record.too_late_for)
            .select_related("group__award")
            .order_by("id")
        ]:
            found.append(Section("Too late for these events, which had been instructed", rows=late))
        return [*found, *_terms(record)]


@admin.register(AccuracyReport)
class AccuracyReportAdmin(OfAUnit):
    list_display = ["unit", "unit_name", "provider", "shown_month", "net", "absolute", "reviewed"]
    list_filter = ["needs_review", "month", "provider"]
    fields = [
        ("unit", "provider"),
        ("shown_month", "reviewed"),
        ("net", "absolute"),
        ("minutes", "unmetered_minutes"),
        ("measured", "logged"),
    ]
    sortable_by = ["unit", "provider", "shown_month", "reviewed"]

    reviewed = yes_no_column("needs_review", "Opened a review")
    net = column("net_error", "Net error", lambda error: accuracy.percent(Fraction(error)))
    absolute = column("absolute_error", "Absolute error", lambda error: accuracy.percent(Fraction(error)))
    measured = instant("measured_at", "Measured")

    @operation(
        "Measure again",
        permission="baselines.add_accuracyreport",
        explain="The month's nominations are compared with the readings as they now stand.",
    )
    def measure_again(self, call: Call) -> str:
        made = accuracy.measure_again(report=call.record, **call.stamp)
        return "There is a new report." if made else "Nothing has changed."
