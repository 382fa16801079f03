import json
from collections.abc import Iterator
from datetime import date
from io import BytesIO
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from flexledger.background import kinds
from flexledger.baselines.days import Days
from flexledger.baselines.models import Assignment, Nomination, Override, Profile, Review, Version, stored_series
from flexledger.baselines.operations import reviews
from flexledger.baselines.queries import values
from flexledger.baselines.queries.versions import Explained, Explanation
from flexledger.console.base.columns import children, date_column, name_of, state_badge
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, column, instant, joined, link, list_link, plain
from flexledger.console.base.remedies import (
    Alerts,
    alerts_in,
    form_for,
    typed_period,
)
from flexledger.console.baselines.overrides import overrides_during
from flexledger.console.baselines.parts import MOST_SHOWN, OfAUnit, UnitForm, values_section
from flexledger.core.calendar import Span, date_text, london_text, subtract
from flexledger.core.power import format_kw
from flexledger.core.series import Series
from flexledger.core.text import count, words
from flexledger.registry.models import Unit
from flexledger.rules.formats.baseline_result import REASONS
from flexledger.rules.payments.substitutes import covered
from flexledger.web import downloads
from flexledger.web.fields import DateField
from flexledger.web.times import minute_text, readable


class ReplacedFilter(admin.SimpleListFilter):
    title = parameter_name = "versions"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("every", "Every version")]

    def choices(self, changelist: Any) -> Iterator[Any]:
        latest, *others = super().choices(changelist)
        return iter([{**latest, "display": "The latest"}, *others])

    def queryset(self, request: HttpRequest, queryset: QuerySet[Version]) -> QuerySet[Version]:
        return queryset if self.value() else queryset.filter(superseded_by=None)


class RecalculateForm(UnitForm):
    first_date = DateField(label="First day")
    last_date = DateField(f"Up to {reviews.MAX_DAYS_RECALCULATED} days in all.", label="Last day")


def _facts(explained: Explained) -> Iterator[list[object]]:
    part, recipe = explained.part, explained.part.recipe
    yield ["Award", link(explained.award)]
    yield ["Method", words(f"{' + '.join(recipe.methods)}, for {recipe.direction}")]
    if recipe.parameters:
        yield ["Parameters", ", ".join(f"{words(name)}: {plain(value)}" for name, value in recipe.parameters.items())]
    if recipe.nomination_id:
        yield ["Nomination", link(Nomination.objects.get(id=recipe.nomination_id))]
    if recipe.profile_ids:
        yield ["Profiles", joined([link(row) for row in Profile.objects.filter(id__in=recipe.profile_ids)], "; ")]
    if recipe.history:
        is_whole = part.corrections_position >= part.readings_position
        held = "" if is_whole else f", without corrections after position {part.corrections_position:,}"
        yield ["Readings", f"To position {part.readings_position:,} of the provider's chain{held}"]
    if recipe.members_until:
        yield ["History", f"The sum of its present assets' readings, before {minute_text(recipe.members_until)}"]
    if recipe.leavers_note:
        yield ["Leavers", recipe.leavers_note]
    if part.cause:
        yield ["No value, because", readable(part.cause)]


def _part_sections(explained: Explained) -> Iterator[Section]:
    part = explained.part
    yield Section(
        f"{minute_text(part.recipe.start)} to {minute_text(part.recipe.end)}", rows=list(_facts(explained)), left=2
    )
    days = sorted((dict.fromkeys(part.days_used, "") | part.days_left_out).items(), reverse=True)
    if days:
        rows = [[f"{day:%a} {date_text(day)}", plain(not why), REASONS.get(why, why)] for day, why in days]
        yield Section(f"Days: {len(part.days_used):,} used", ["Day", "Used", "Why not"], rows, left=3)
    if explained.assets:
        assets = [
            [
                member.ref,
                name_of(member.kind.technology),
                words(member.kind.metering),
                words(" + ".join(methods)),
                format_kw(member.capacity_w),
            ]
            for member, methods in explained.assets[:MOST_SHOWN]
        ]
        note = f"The first {MOST_SHOWN}." if len(explained.assets) > MOST_SHOWN else ""
        header = ["Asset", "Technology", "Metered at", "Method", "Capacity, kW"]
        yield Section(f"Assets: {len(explained.assets):,} used", header, assets, left=4, note=note)


def _missing(version: Version, explanation: Explanation, given: Series) -> Alerts | None:
    """What it has no value for, and no override or book has supplied."""
    ref, parts = version.unit.ref, [] if version.superseded_by else explanation.event.parts
    assign = form_for(Assignment, "assign", unit=ref, from_date=version.day)
    rows = [
        [
            *map(minute_text, span),
            readable(part.cause),
            [form_for(Override, "set_value", "Set an override", unit=ref, **typed_period(Span(*span))), assign],
        ]
        for part in parts
        if part.cause
        for span in subtract([(part.recipe.start, part.recipe.end)], covered(given.over(stored_series(version.runs))))
    ]
    return alerts_in(Section("What is missing", ["From", "To", "Cause"], rows))


@admin.register(Version)
class VersionAdmin(OfAUnit):
    list_display = ["unit", "unit_name", "provider", "for_day", "number", "method", "problem"]
    list_filter = [ReplacedFilter, "is_missing", "provider", by_days("day", "day")]
    ordering = ["-day", "-id"]
    fields = [("unit", "provider"), ("for_day", "number"), ("method", "standing"), ("calculated", "logged")]

    for_day = date_column("day", "Day")
    method = column("methods", "Method", words)
    problem = column("cause", "No value, because", readable)
    calculated = instant("calculated_at", "Calculated")

    @admin.display(description="Standing")
    def standing(self, version: Version) -> str:
        return link(Version(id=version.superseded_by), "Replaced") if version.superseded_by else state_badge("latest")

    def sections(self, record: Version) -> list[Section]:
        explanation, same_day = Explanation(record), {"unit": record.unit, "day": record.day}
        day, calculated = Days(record.day, record.day).span, stored_series(record.runs)
        given = values.given([record.unit_id], during=day)[record.unit_id].within([day])
        columns = {"MW (export +)": calculated}
        if given.runs:
            columns = {
                "Calculated, MW (export +)": calculated,
                "With overrides and book values, MW": given.over(calculated),
            }
        missing = _missing(record, explanation, given)
        found = [*filter(None, [overrides_during(record.unit_id, day), missing]), values_section("Values", columns)]
        found += [section for explained in explanation.parts() for section in _part_sections(explained)]
        if left_out := explanation.assets_left_out()[:MOST_SHOWN]:
            found.append(Section("Assets left out of some or all of the day", ["Asset", "Why"], left_out, left=2))
        listed = {"unit__id__exact": record.unit_id, "day": record.day}
        opened = children(
            "Reviews",
            ["Review", "State"],
            Review.objects.filter(**same_day).order_by("-id"),
            lambda row: [link(row, row.get_kind_display()), state_badge(row.state, Review.State)],
            rest=list_link(Review, "See them all", **listed),
            left=2,
        )
        versions = children(
            "The day's versions",
            ["Version", "Calculated", "Method", "No value, because"],
            Version.objects.filter(**same_day).order_by("-id"),
            lambda v: [
                link(v, f"Version {v.number}"),
                london_text(v.calculated_at),
                words(v.methods),
                readable(v.cause),
            ],
            rest=list_link(Version, "See them all", **listed, versions="every"),
            left=4,
        )
        return [*found, *([opened] if opened.rows else []), versions]

    @operation(
        "Download the cases",
        permission="baselines.view_version",
        form=None,
        is_large=lambda call: kinds.BASELINE.is_large(call.record.unit_id, Days(call.record.day, call.record.day)),
    )
    def download_cases(self, call: Call) -> HttpResponse:
        """A zip file, since `baseline` takes a file for each case."""
        stem = f"baseline-{call.record.id}"
        with ZipFile(buffer := BytesIO(), "w", ZIP_DEFLATED) as archive:
            for number, case in enumerate(Explanation(call.record).cases(), 1):
                archive.writestr(f"{stem}-{number}.json", json.dumps(case, indent=1))
        return downloads.attachment(buffer.getvalue(), filename=f"{stem}.zip", content_type="application/zip")

    @operation(
        "Recalculate",
        permission="baselines.add_version",
        form=RecalculateForm,
        is_large=lambda call, unit, first_date, last_date: kinds.BASELINE.is_large(
            unit.id, Days(first_date, last_date)
        ),
        on_list=True,
        explain="Workers do this by themselves whenever an input changes. A prior-year baseline persists, and a "
        "correction in the provider's favour waits, until its review is approved.",
    )
    def recalculate(self, call: Call, unit: Unit, first_date: date, last_date: date) -> str:
        made = reviews.recalculate(unit=unit, days=Days(first_date, last_date), **call.stamp)
        return f"Unit {unit} has {count(made, 'new version')}."
