from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

from django.db.models import Count, F, Q, QuerySet, Sum
from django.db.models.expressions import Combinable
from django.db.models.functions import TruncDate

from flexledger.core.calendar import LONDON, Month
from flexledger.core.errors import Conflict, Unknown
from flexledger.dispatch.queries.instructions import starting_in
from flexledger.eventlog import log
from flexledger.rules import schemes
from flexledger.rules.formats.result import LineDocument, write_line
from flexledger.rules.payments import settling
from flexledger.rules.payments.case import Case
from flexledger.rules.payments.recovery import Rebound
from flexledger.rules.payments.result import WorkingRow
from flexledger.rules.payments.scope import Stretch
from flexledger.settlement import cases, substitutes
from flexledger.settlement.events.statements import AwardHeld, AwardSettled
from flexledger.settlement.models import AwardResult, ClosedMonth, Estimate, Revision, Statement
from flexledger.trades.models import Award


class IsHeld(Conflict):
    code = "award-held"


class NotReproduced(Conflict):
    code = "not-reproduced"


def awards_in(month: Month) -> QuerySet[Award]:
    """Those whose term touches the time that the month pays for under their scheme, or that were dispatched in it."""
    names: dict[Stretch, list[str]] = defaultdict(list)
    for name, scheme in schemes.by_name().items():
        names[scheme.scope(month, scheme.defaults()).paid].append(name)
    wanted = Q()
    for paid, alike in names.items():
        is_dispatched = Q(id__in=starting_in(paid).values("group__award_id"))
        wanted |= Q(scheme__in=alike) & (Q(starts_at__lt=paid.ends_at, ends_at__gt=paid.starts_at) | is_dispatched)
    # An award that has since been ended may have a result that must now be settled to nothing.
    return Award.objects.filter(wanted | Q(id__in=AwardResult.objects.filter(month=str(month)).values("award_id")))


def award_ids_by_provider(month: Month) -> dict[int, list[int]]:
    found = defaultdict(list)
    for provider_id, award_id in awards_in(month).order_by("id").values_list("provider_id", "id"):
        found[provider_id].append(award_id)
    return found


def is_closed(month: Month) -> bool:
    return ClosedMonth.objects.filter(month=str(month)).exists()


def latest_result_positions(award_ids: Iterable[int], month: Month, *, provider_id: int | None = None) -> set[int]:
    """Give the provider if there is one: PostgreSQL takes a new month for a small one, and would read all of it."""
    rows = AwardResult.objects.all() if provider_id is None else AwardResult.objects.owned_by(provider_id)
    latest = rows.filter(month=str(month), superseded_by=None, award_id__among=list(award_ids))
    return set(latest.values_list("id", flat=True))


def latest_statements(month: Month) -> QuerySet[Statement]:
    """Every provider's, so for staff only."""
    latest = Statement.objects.filter(month=str(month), superseded_by=None)
    return latest.select_related("provider").order_by("provider__ref")


def statements_of(*, provider_id: int, month: Month | None = None, all_versions: bool = False) -> QuerySet[Statement]:
    rows = Statement.objects.owned_by(provider_id)
    if month:
        rows = rows.filter(month=str(month))
    return rows if all_versions else rows.filter(superseded_by=None)


def statement_of(*, provider_id: int, month: Month, version: int | None = None) -> Statement:
    """The latest version, unless another is asked for."""
    rows = statements_of(provider_id=provider_id, month=month, all_versions=version is not None)
    found = (rows if version is None else rows.filter(version=version)).first()
    if found is None:
        raise Unknown(f"there is no {f'version {version} of a ' if version else ''}statement for {month}")
    return found


def results_in(statement: Statement) -> QuerySet[AwardResult]:
    rows = AwardResult.objects.owned_by(statement.provider_id).filter(month=statement.month, id__lt=statement.id)
    standing = rows.filter(Q(superseded_by=None) | Q(superseded_by__gt=statement.id))
    return standing.select_related("award").order_by("award__ref")


@dataclass(frozen=True)
class Wins:
    """Some of a statement's awards from auctions, added up."""

    name: str
    awards: int
    held_awards: int
    missing_minutes: int
    total_pence: int


def _wins_by(statement: Statement, key: Combinable) -> list[Wins]:
    rows = results_in(statement).exclude(award__group_ref=None).values(key=key).order_by("key")
    sums = rows.annotate(
        awards=Count("id"),
        held=Count("id", filter=~Q(hold_code="")),
        missing=Sum("missing_minutes"),
        pence=Sum(F("availability_pence") + F("utilisation_pence")),
    )
    return [Wins(str(row["key"]), row["awards"], row["held"], row["missing"], row["pence"]) for row in sums]


def wins_by_unit(statement: Statement) -> list[Wins]:
    """Each is named by the ref that its unit or group keeps from day to day."""
    return _wins_by(statement, F("award__group_ref"))


def wins_by_day(statement: Statement) -> list[Wins]:
    """Each is named by its London date, year first."""
    return _wins_by(statement, TruncDate("award__starts_at", tzinfo=LONDON))


def event_of(result: AwardResult) -> AwardSettled | AwardHeld:
    [record] = log.read(log.MARKET, [result.id])
    event: AwardSettled | AwardHeld = record.event
    return event


def settled_events(results: Iterable[AwardResult]) -> dict[int, AwardSettled]:
    """By award, for those that are not held."""
    records = log.read(log.MARKET, (result.id for result in results if not result.is_held))
    return {record.event.award_id: record.event for record in records}


def lines_of(result: AwardResult) -> list[LineDocument]:
    event = event_of(result)
    return event.lines if isinstance(event, AwardSettled) else []


def estimates_for(result: AwardResult) -> QuerySet[Estimate]:
    """Those of its units that touch the time that its month needs, withdrawn ones too."""
    needed = schemes.named(result.award.scheme).scope(Month.parse(result.month), result.award.parameters).needed
    touching = Estimate.objects.filter(starts_at__lt=needed.ends_at + timedelta(days=1), ends_at__gt=needed.starts_at)
    return touching.filter(unit__dispatch_groups__award=result.award_id).select_related("unit").order_by("id")


def rests_on(result: AwardResult, estimate: Estimate) -> bool:
    """Real readings may have taken the estimate's place, or its revision may not have been approved."""
    event = event_of(result)
    if not isinstance(event, AwardSettled) or estimate.id > event.market_position:
        return False
    used = (substitutes.recorded(unit).estimates for unit in event.units if unit.id == estimate.unit_id)
    return estimate.is_stored_as_readings or any(own.within([(estimate.start, estimate.end)]).runs for own in used)


def latest_version(result: AwardResult) -> AwardResult:
    return AwardResult.objects.get(award_id=result.award_id, month=result.month, superseded_by=None)


def has_revision_waiting(result: AwardResult) -> bool:
    return Revision.objects.filter(award_id=result.award_id, month=result.month, state=Revision.State.WAITING).exists()


def rebounds_of(result: AwardResult) -> list[Rebound]:
    event = event_of(result)
    return event.rebounds if isinstance(event, AwardSettled) else []


def case_of(result: AwardResult) -> Case:
    event = event_of(result)
    if isinstance(event, AwardHeld):
        raise IsHeld(f"the award is held, so it has no case: {event.reason}")
    return cases.recorded_case(event)


@dataclass(frozen=True)
class Working:
    line: LineDocument
    rows: list[WorkingRow]


def working_of(result: AwardResult, number: int) -> Working:
    """Settle the recorded case again, to show what lies behind one line. Lines are numbered from 1."""
    recorded = lines_of(result)
    if not 1 <= number <= len(recorded):
        raise Unknown(f"the award has no line {number} in this statement")
    case = case_of(result)
    lines = settling.settle(case).lines()
    if [write_line(line).exact_amount for line in lines] != [line.exact_amount for line in recorded]:
        raise NotReproduced("the recorded case no longer gives the recorded lines; the operator should run verify_log")
    return Working(recorded[number - 1], settling.working(case, lines[number - 1]))
