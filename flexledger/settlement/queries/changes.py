"""What changed from one version of a statement to the next, and why."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexledger.baselines.queries import changes as baselines
from flexledger.core.calendar import merge
from flexledger.core.errors import Refusal
from flexledger.core.series import GAP, Run, Series
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.formats.terms import recorded_terms
from flexledger.rules.payments import settling
from flexledger.rules.payments.case import Case, UnitPower, Utilisation, Window
from flexledger.rules.payments.substitutes import readings_of
from flexledger.settlement.calculation import Result, chargeable, total_pence
from flexledger.settlement.cases import recorded_cases
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.events.statements import AwardHeld, AwardSettled
from flexledger.settlement.models import Amendment, AwardResult, Estimate, Revision, Statement
from flexledger.settlement.queries import statements

_ByLine = Mapping[tuple[str, str, str], str]

_BASELINE_CHANGED = "baseline changed"


@dataclass(frozen=True)
class AwardChange:
    result: AwardResult
    before_pence: int
    why: list[str]
    lines: list[LineChange]

    @property
    def difference_pence(self) -> int:
        return self.result.total_pence - self.before_pence


def _differences(old: _ByLine, new: _ByLine, *, absent: str | None) -> list[LineChange]:
    return [
        LineChange(kind=key[0], start=key[1], end=key[2], before=old.get(key, absent), after=new.get(key, absent))
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]


def lines_of(result: Result | None) -> list[LineDocument]:
    return result.lines if isinstance(result, AwardSettled) else []


def line_changes(before: Sequence[LineDocument], after: Sequence[LineDocument]) -> list[LineChange]:
    old, new = ({(line.kind, line.start, line.end): line.amount for line in lines} for lines in (before, after))
    return _differences(old, new, absent=None)


def energy_changes(before: Result | None, after: Result) -> list[LineChange]:
    """In the MWh that can be charged for. Each one's kind is the name of the line's field."""
    return _differences(chargeable(before), chargeable(after), absent="0")


def _reduced(case: Case) -> set[Window]:
    return {window for window in case.terms.windows if window.members_w is not None}


def _as_sold(case: Case, other: Case) -> Sequence[Window]:
    """A change of members cuts a window in pieces, which is no change to what was sold."""
    if not (_reduced(case) or _reduced(other)):
        return case.terms.windows
    alike = defaultdict(list)
    for window in case.terms.windows:
        alike[window.capacity_w, window.price_e4].append((window.start, window.end))
    return [Window(*span, *terms) for terms, spans in alike.items() for span in merge(spans)]


def _input_changes(old: Case, new: Case) -> Iterator[str]:
    for name, was, now in (
        ("event", old.terms.utilisations, new.terms.utilisations),
        ("window of availability", _as_sold(old, new), _as_sold(new, old)),
        ("period of unavailability", old.terms.notices, new.terms.notices),
    ):
        for verb, found in (("added", set(now) - set(was)), ("removed", set(was) - set(now))):
            if found:
                noun, _, rest = name.partition(" ")
                yield " ".join(filter(None, [count(len(found), noun), rest, verb]))
    if _reduced(old) != _reduced(new):
        yield "the capacity of its assets, where that is less than was sold, changed what availability is paid on"
    events = set(old.terms.utilisations) & set(new.terms.utilisations)
    for before, after in zip(old.units, new.units, strict=True):
        changed = Counter[str]()
        for u in events:
            changed.update({what: int(minutes.sum()) for what, minutes in _unit_changes(before, after, u).items()})
        yield from (f"{what} for {count(n, 'minute')} of unit {after.ref}" for what, n in changed.items() if n)


def _unit_changes(before: UnitPower, after: UnitPower, u: Utilisation) -> dict[str, np.ndarray]:
    def by_minute(unit: UnitPower) -> list[np.ndarray]:
        own = unit.substitutes
        silent = Series(Run.of(each.start, each.end - each.start, [each.capacity_w]) for each in own.silences)
        return [each.by_minute(u.start, u.end) for each in (readings_of(unit), silent, own.estimates, unit.baseline)]

    (had, was_silent, old_estimate, old_baseline), (has, is_silent, estimate, baseline) = map(
        by_minute, (before, after)
    )
    is_fuller = (has != GAP) & ((had == GAP) | (is_silent < was_silent))
    return {
        "readings arrived": is_fuller & (is_silent == GAP),
        "readings from only some assets counted": is_fuller & (is_silent != GAP),
        "readings corrected": ~is_fuller & (had != GAP) & (has != GAP) & (had != has),
        "an estimate gave way to readings": is_fuller & (old_estimate != GAP) & (estimate == GAP),
        _BASELINE_CHANGED: old_baseline != baseline,
    }


def _baseline_changes(old: Result, new: Result, settled: AwardSettled) -> Iterator[str]:
    found = baselines.why_changed(
        provider_id=settled.provider_id,
        unit_ids=[unit.id for unit in settled.units],
        spans=merge((u.start, u.end) for u in recorded_terms(settled.terms).utilisations),
        since=old.market_position,
        until=new.market_position,
    )
    return (f"unit {unit.ref}: {cause}" for unit in settled.units for cause in found.get(unit.id, ()))


def _settles_otherwise(old: AwardSettled, case: Case) -> bool:
    try:
        again = settling.settle(case)
    except Refusal:
        return True
    return (again.availability_pence + again.utilisation_pence, again.needs_review) != (
        total_pence(old),
        old.needs_review,
    )


def _why_resettled(old: AwardSettled, new: AwardSettled, was: Case, now: Case) -> list[str]:
    why = list(_input_changes(was, now))
    if any(text.startswith(_BASELINE_CHANGED) for text in why):
        why += _baseline_changes(old, new, new)
    if not any(each.estimates for each in old.units) and any(each.estimates for each in new.units):
        why.append("it rests on an estimate by staff")
    elif any(each.estimates for each in old.units) and not why:
        why.append("an estimate by staff was changed or withdrawn")
    is_new_rule = old.terms != new.terms or old.units != new.units
    if old.rules_version != new.rules_version and (is_new_rule or _settles_otherwise(old, was)):
        why.append("the rules that it was settled under were corrected")
    return why


def why_changed(changes: Sequence[tuple[Result | None, Result]], *, held: str) -> dict[int, list[str]]:
    """By award, what led from one result to the next. `held` is how to introduce the reason for a hold."""
    both = [(old, new) for old, new in changes if isinstance(old, AwardSettled) and isinstance(new, AwardSettled)]
    old_cases, new_cases = recorded_cases(old for old, _ in both), recorded_cases(new for _, new in both)

    def why(old: Result | None, new: Result) -> list[str]:
        if isinstance(new, AwardHeld):
            moved = _baseline_changes(old, new, old) if isinstance(old, AwardSettled) else ()
            return [f"{held}: {new.reason}", *moved]
        if old is None:
            return ["it is new to this statement"]
        if isinstance(old, AwardHeld):
            return ["it is no longer held", *_baseline_changes(old, new, new)]
        return _why_resettled(old, new, old_cases[new.award_id], new_cases[new.award_id])

    return {new.award_id: why(old, new) for old, new in changes}


class _Decisions:
    """What staff had decided about a provider's awards when a statement was issued."""

    def __init__(self, statement: Statement) -> None:
        approved = {"provider_id": statement.provider_id, "state": "approved", "position__lt": statement.id}
        self.by_award: dict[int | None, list[tuple[int, str]]] = defaultdict(list)
        for row in Amendment.objects.filter(**approved).exclude(kind=Amendment.Kind.ADJUSTMENT).order_by("id"):
            text = f"staff decided to {row.get_kind_display().lower()}: {row.reason}"
            self.by_award[row.award_id].append((row.position, text))
        for revision in Revision.objects.filter(month=statement.month, **approved).order_by("id"):
            text = f"staff approved the change: {revision.reason}"
            self.by_award[revision.award_id].append((revision.position, text))
        estimates = Estimate.objects.filter(unit__provider_id=statement.provider_id).order_by("id")
        columns = ("unit__dispatch_groups__award", "id", "withdrawn_by", "readings", "unit__ref", "reason")
        for award_id, position, withdrawn_by, readings, ref, reason in estimates.values_list(*columns):
            text = f"staff estimated {count(readings, 'reading')} of unit {ref}: {reason}"
            self.by_award[award_id].append((position, text))
            if withdrawn_by:
                self.by_award[award_id].append((withdrawn_by, f"staff withdrew an estimate for unit {ref}"))

    def between(self, old: AwardResult, new: AwardResult) -> list[str]:
        return [text for position, text in self.by_award[new.award_id] if old.id < position <= new.id]


def changes_in(statement: Statement) -> list[AwardChange]:
    """Since the version before. The first has none."""
    previous = Statement.objects.filter(superseded_by=statement.id).first()
    if previous is None:
        return []
    news = list(statements.results_in(statement).filter(id__gt=previous.id))
    olds = {row.award_id: row for row in statements.results_in(previous).filter(superseded_by__lt=statement.id)}
    events = {r.position: r.event for r in log.read(log.MARKET, (row.id for row in [*olds.values(), *news]))}
    was = {key: events[row.id] for key, row in olds.items()}
    reasons = why_changed([(was.get(new.award_id), events[new.id]) for new in news], held="it is held")
    decisions, changes = _Decisions(statement), []
    for new in news:
        key, old = new.award_id, olds.get(new.award_id)
        why = reasons[key] + (decisions.between(old, new) if old and not old.is_held and not new.is_held else [])
        lines = line_changes(lines_of(was.get(key)), lines_of(events[new.id]))
        changes.append(AwardChange(new, old.total_pence if old else 0, why or ["its recovery check changed"], lines))
    return changes
