"""What puts right each reason for which an award or an invoice is held."""

from collections.abc import Callable, Iterable, Sequence

from django.urls import reverse
from django.utils.text import capfirst

from flexledger.baselines.models import Assignment, Override
from flexledger.console.base.columns import children
from flexledger.console.base.parts import Section, link
from flexledger.console.base.remedies import (
    Alerts,
    Remedy,
    alerts_in,
    buttons_of,
    contact,
    distinct,
    form_for,
    list_of,
    page_of,
    typed_period,
)
from flexledger.console.settings.after_restore import MAY_CONFIRM_NUMBERS, MAY_CONFIRM_WORK
from flexledger.console.trades import faults
from flexledger.core.calendar import from_minute, london_date
from flexledger.core.errors import Problem
from flexledger.dispatch.models import Instruction, ProvingTest, Unavailability
from flexledger.metering.models import Hold, Upload
from flexledger.registry.models import ParameterChange, Provider, SupplierRecord
from flexledger.settlement.models import AwardResult, Bill, Query
from flexledger.settlement.queries import bills, holds
from flexledger.web.times import minute_text, readable


def _of_award(model: type[Unavailability | ProvingTest], text: str, result: AwardResult, **filters: str) -> Remedy:
    return list_of(model, text, provider__id__exact=result.provider_id, q=result.award.ref, **filters)


OF_HOLDS: dict[str, Callable[[AwardResult], Remedy]] = {
    "missing-baseline": lambda result: page_of(result, "Give each unit its missing baseline"),
    "notice-undecided": lambda result: _of_award(Unavailability, "Decide the notice", result, state__exact="waiting"),
    "proving-test-undecided": lambda result: _of_award(ProvingTest, "Judge the test", result, outcome__exact="waiting"),
    "event-not-over": lambda result: Remedy("Wait for the event to end"),
    "calculation-failed": lambda result: Remedy("Have the worker's log sent to whoever maintains the portal"),
}


def of_hold(result: AwardResult) -> list[Remedy]:
    """A stored result may have a code that no rule gives today."""
    first = [OF_HOLDS[result.hold_code](result)] if result.hold_code in OF_HOLDS else []
    return [*first, *buttons_of(result, "settle_again")]


def _baseline_row(lack: holds.Lack) -> list[object]:
    first_date = london_date(from_minute(lack.span.start))
    remedies = [
        form_for(Override, "set_value", "Set an override", unit=lack.unit.ref, **typed_period(lack.span)),
        form_for(Assignment, "assign", unit=lack.unit.ref, from_date=first_date),
    ]
    return [link(lack.unit), *map(minute_text, lack.span), remedies]


def held_award(result: AwardResult) -> list[Section]:
    """For the top of its page."""
    if result.superseded_by:
        return []
    why = Alerts("What holds it", ["Reason"], [[readable(result.hold_reason), of_hold(result)]], left=2)
    if result.hold_code != "missing-baseline":
        return [why]
    title = "Missing baselines"
    lacking = children(title, ["Unit", "From", "To"], holds.missing_baselines(result), _baseline_row)
    return [why, alerts_in(lacking) or Section(title, note="None is missing now, so it can be settled again.")]


def _operators_details(provider: Provider) -> list[Remedy]:
    return [form_for(ParameterChange, "set_parameters", "Enter the operator's details")]


OF_PROVIDERS: dict[str, Callable[[Provider], list[Remedy]]] = {
    "numbers-unconfirmed": lambda provider: [
        Remedy("Confirm the last invoice numbers", reverse("restore-numbers"), (MAY_CONFIRM_NUMBERS,))
    ],
    "operator-details": _operators_details,
    "operator-vat-number": _operators_details,
    "supplier-details": lambda provider: [
        contact(provider.id, "Ask the provider for its supplier details"),
        list_of(SupplierRecord, "Approve any that it has sent", provider__id__exact=provider.id),
    ],
    "supplier-vat-number": lambda provider: [form_for(provider, "change_vat_number")],
    "self-billing-agreement": lambda provider: [
        contact(provider.id, "Ask the provider to accept the agreement"),
        form_for(provider, "record_agreement"),
    ],
}
"""What keeps any invoice from being issued, by the code of its rule."""


def _own(bill: Bill) -> dict[str, object]:
    return {"provider__id__exact": bill.provider_id}


OF_BILLS: dict[str, Callable[[Bill], Remedy]] = {
    "restore-unchecked": lambda bill: Remedy("Enter what was lost", reverse("restore-lost-work"), (MAY_CONFIRM_WORK,)),
    "signal-in-doubt": lambda bill: list_of(Instruction, "Rule on the signal", **_own(bill), status="doubtful"),
    "award-uncallable": lambda bill: page_of(bill, "Resolve the run limits that the bill lists"),
    "awards-overlap": lambda bill: page_of(bill, "Resolve the overlaps that the bill lists"),
    "readings-held": lambda bill: list_of(Hold, "Confirm or discard them", **_own(bill), state__exact="waiting"),
    "readings-waiting": lambda bill: list_of(Upload, "See how far the file has got", **_own(bill)),
    "query-open": lambda bill: list_of(Query, "Answer the queries", bill__id__exact=bill.id, state__exact="open"),
    "gaps-unreviewed": lambda bill: list_of(
        AwardResult, "Review the gaps", **_own(bill), month__exact=bill.month, needs_review__exact=1
    ),
}
"""What keeps only one bill from becoming final."""


def causes(problems: Iterable[Problem]) -> str:
    return "; ".join(problem.cause for problem in problems)


def of_provider(provider: Provider, problems: Iterable[Problem]) -> list[Remedy]:
    return distinct(OF_PROVIDERS[each.rule](provider) for each in problems if each.rule in OF_PROVIDERS)


def of_bill(bill: Bill, problems: Sequence[Problem]) -> list[Remedy]:
    own = [OF_BILLS[each.rule](bill) for each in problems if each.rule in OF_BILLS]
    return distinct([own, of_provider(bill.provider, problems)])


def of_gaps(result: AwardResult) -> list[Remedy]:
    return buttons_of(result, "estimate", "accept_gaps")


def held_bill(bill: Bill, problems: Sequence[Problem]) -> list[Section]:
    """For its page."""
    rows = [[capfirst(each.cause), of_bill(bill, [each])] for each in problems]
    found = [alerts_in(Section("What holds it", ["Reason"], rows))]
    if {each.rule for each in problems} & {"awards-overlap", "award-uncallable"}:
        own = bills.award_faults([bill.provider_id])
        found += [faults.overlaps_table(own.overlaps), faults.never_called_table(own.uncallable)]
    return list(filter(None, found))
