"""Baselines, nominations and their reviews in plain words."""

from datetime import date

from flexledger.baselines import events, models
from flexledger.baselines.operations.accuracy import MEASURE
from flexledger.baselines.operations.refreshing import REFRESH
from flexledger.baselines.recipes import BaselineRun, Nominated, as_series
from flexledger.core.calendar import date_text, from_minute
from flexledger.core.text import count
from flexledger.eventlog.history import DECISION, EVERYONE, POSITION, REASON, Kind, gathers, job, tell
from flexledger.eventlog.history.phrases import month, percent, plain, power, span, when
from flexledger.registry.history import PROVIDER, UNIT

SUPPLIED = Kind("supplied-baseline", models.Baseline)
VERSION = Kind("baseline", models.Version, path="baselines/{pk}/")
OVERRIDE = Kind(
    "baseline-override",
    models.Override,
    "an override of the baseline of unit {unit__ref}",
    ref="{unit__ref}",
    path="units/{unit__ref}/",
    shown_as="unit",
)
ASSIGNMENT = Kind("baseline-method", models.Assignment)
PROFILE = Kind("baseline-profile", models.Profile, path="baseline-profiles/")
NOMINATION = Kind("nomination", models.Nomination, path="units/{unit__ref}/nominations/")
ACCURACY = Kind("nomination-accuracy", models.AccuracyReport, path="nomination-accuracy/")
REVIEW = Kind("baseline-review", models.Review, "the baseline review of unit {unit__ref}", path="baseline-reviews/")

gathers(models.Baseline, lambda run: [SUPPLIED(run.position)])
gathers(models.Version, lambda version: VERSION.where(unit_id=version.unit_id, day=version.day))
job(
    REFRESH,
    "Calculate baselines",
    lambda asked, n: (
        f"{n.few(UNIT, asked['unit_ids'])}, {date_text(date.fromisoformat(asked['first']))}"
        f" to {date_text(date.fromisoformat(asked['last']))}"
    ),
)
job(
    MEASURE,
    "Measure the accuracy of nominations",
    lambda asked, n: f"{n(PROVIDER, asked['provider_id'])}, {month(asked['month'])}",
)


def _covered(runs: list[BaselineRun]) -> str:
    if not (found := as_series(runs).runs):
        return "for no period"
    return span(from_minute(found[0].start), from_minute(found[-1].end))


def _nominated(terms: Nominated) -> str:
    if terms.watts is not None:
        return f"a baseline of {power(terms.watts)}"
    if terms.series or terms.template:
        return "a series of baseline values" if terms.series else "a weekly baseline template"
    return "a baseline shape" if terms.shape else "a battery's charge"


tell(
    events.BaselineSet,
    lambda e, n: f"Supplied a baseline for {n(UNIT, e.unit_id)} {_covered(e.runs)}",
    {SUPPLIED: POSITION, UNIT: "unit_id"},
)
tell(
    events.BaselineCalculated,
    lambda e, n: (
        f"Calculated version {e.number} of the baseline of {n(UNIT, e.unit_id)} for {date_text(e.day)}"
        + when(any(part.cause for part in e.parts), ", with no value for some of the day")
    ),
    {VERSION: POSITION},
    why=lambda e: "; ".join(dict.fromkeys(part.cause for part in e.parts if part.cause)),
)
tell(
    events.BaselineOverridden,
    lambda e, n: f"Overrode the baseline of {n(UNIT, e.unit_id)} {_covered(e.runs)}",
    {OVERRIDE: POSITION, UNIT: "unit_id"},
    why=REASON,
)
tell(
    events.OverrideWithdrawn,
    lambda e, n: f"Withdrew {n(OVERRIDE, e.override_id)}",
    {OVERRIDE: "override_id"},
    note=REASON,
)
tell(
    events.MethodAssigned,
    lambda e, n: (
        f"Put {n(UNIT, e.unit_id)} on the {plain(e.method) or 'usual'} baseline method from {date_text(e.from_date)}"
    ),
    {ASSIGNMENT: POSITION, UNIT: "unit_id"},
    note=REASON,
)
tell(
    events.ProfileLoaded,
    lambda e, n: (
        f"Loaded the {plain(e.method)} for {plain(e.applies_to)},"
        f" from {date_text(e.first_date)} to {date_text(e.last_date)}"
    ),
    {PROFILE: POSITION},
    note=REASON,
    to=lambda record: [EVERYONE],
)
tell(
    events.BaselineNominated,
    lambda e, n: (
        f"Nominated {_nominated(e.terms)} for {n(UNIT, e.unit_id)} {span(e.starts_at, e.ends_at)}"
        + when(e.too_late_for, f", too late for {count(len(e.too_late_for), 'event')}")
    ),
    {NOMINATION: POSITION, UNIT: "unit_id"},
)
tell(
    events.AccuracyMeasured,
    lambda e, n: (
        f"Compared the nominations of {n(UNIT, e.unit_id)} for {month(e.month)}"
        f" with {count(e.minutes, 'minute')} of readings"
        + (f": a net error of {percent(e.net_error)}" if e.net_error else "")
        + when(e.needs_review, ", which needs review")
    ),
    {ACCURACY: POSITION, UNIT: "unit_id"},
)
tell(
    events.ReviewOpened,
    lambda e, n: f"Opened a review of the baseline of {n(UNIT, e.unit_id)} from {date_text(e.day)}: {e.summary}",
    {REVIEW: POSITION, UNIT: "unit_id"},
    why=REASON,
)
tell(
    events.ReviewClosed,
    lambda e, n: f"Marked {n(REVIEW, e.review_id)} as {models.Review.State(e.state).label.lower()}",
    {REVIEW: "review_id"},
    why=DECISION,
)
