"""The questions that staff answer about a trade."""

import re
from typing import Any

from django import forms
from django.utils import timezone

from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.pickers import ZONE, PickerField
from flexledger.console.trades.proposal import periods_won
from flexledger.core.calendar import london_text
from flexledger.core.errors import InvalidInput
from flexledger.core.money import pounds, price_text, with_pence
from flexledger.core.power import format_kw
from flexledger.core.tables.sheets import Row
from flexledger.core.values import Ref
from flexledger.rules.assets import BASELINE_METHODS, DIRECTIONS
from flexledger.rules.clearing import PRICINGS
from flexledger.rules.products import PRODUCTS
from flexledger.rules.trade_terms import TERMS
from flexledger.trades.formats import opportunities as opportunity_format
from flexledger.trades.formats.opportunity_fields import typed_parsers
from flexledger.trades.formats.opportunity_text import typed_values
from flexledger.trades.formats.results import ranking_price
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.queries.entries import outdated_warning, records_of
from flexledger.trades.queries.opportunities import standing_proposal, unsealed_responses
from flexledger.trades.terms import Entry, OpportunityTerms
from flexledger.web.fields import ParsedField, choices, set_choices
from flexledger.web.times import today

_ROW = (*opportunity_format.WINDOW_FIELDS, *opportunity_format.PERIOD_FIELDS)
_ROUND_HINT = "A tender round's ref. One that is new is set up, to be confirmed by staff."


def _text(label: str | None = None, help_text: str = "", *, required: bool = True) -> forms.CharField:
    return forms.CharField(label=label, help_text=help_text, required=required)


class OpportunityForm(OperationForm):
    ref = _text()
    name = _text(required=False)
    round = _text(help_text=_ROUND_HINT, required=False)
    zone = PickerField(ZONE, as_ref=True)
    product = forms.ChoiceField(choices=[("", "Choose"), *((code, product.name) for code, product in PRODUCTS.items())])
    direction = forms.ChoiceField(choices=choices(DIRECTIONS))
    term = forms.ChoiceField(choices=choices(list(TERMS)), help_text="A week-ahead Dynamic trade is the week's JUC.")
    signposted_at = _text("Signposted", "London time, such as 2 Feb 2026 9am. Default: when it opens.", required=False)
    opens_at = _text("Opens")
    closes_at = _text("Closes", "With its time of day.")
    accepts_at = _text("Results due")
    start_date = _text(help_text="Such as 1 Oct 2026 or 01/10/2026.")
    end_date = _text(help_text="Included.")
    pricing = forms.ChoiceField(choices=choices(PRICINGS, blank="The product's usual"), required=False)
    when_short = forms.ChoiceField(
        choices=[("dearest", "Pay the clearing price"), ("ceiling", "Pay the ceilings")],
        required=False,
        help_text="What a pay-as-clear trade pays if, in any period, less is offered than its target.",
    )
    availability_ceiling = _text(
        "Availability ceiling, £/MW/h", "At a fixed price, the ceilings are the prices.", required=False
    )
    utilisation_ceiling = _text("Utilisation ceiling, £/MWh")
    expected_utilisation = _text(help_text="For ranking prices, such as 10%. Default: 100%.", required=False)
    maximum_mwh = _text("Maximum MWh", required=False)
    least_response_kw = _text("Least response, kW", required=False)
    baselines = forms.MultipleChoiceField(
        label="Acceptable baselines",
        choices=choices(BASELINE_METHODS),
        initial=BASELINE_METHODS,
        widget=forms.CheckboxSelectMultiple,
    )
    weekly = forms.ChoiceField(
        label="Confirmed weekly", choices=choices(["yes", "no"], blank="The product's usual"), required=False
    )
    parameters = _text("Scheme parameters", "Such as grace_factor=0.1; multiplier=2", required=False)
    periods = forms.CharField(
        strip=False,  # A pasted line may start or end with an empty cell.
        widget=forms.Textarea,
        help_text="A line for each: window, months, days, start, end, minimum, target and maximum MW. "
        "For example: Winter, nov-feb, weekdays, 16:00, 20:00, 0.5, 1, 1.5",
    )


class CopyForm(OpportunityForm):
    def adapt(self, record: Opportunity) -> None:
        self.initial = {**typed_values(record.terms), "ref": "", "round": record.round.ref if record.round else ""}


class EditForm(CopyForm):
    def adapt(self, record: Opportunity) -> None:
        super().adapt(record)
        self.initial = {**self.initial, "ref": record.ref}
        self.fields["ref"].disabled = True


class GroupForm(OperationForm):
    round_ref = ParsedField(Ref, label="Round", required=False, help_text=f"{_ROUND_HINT} Leave it blank for none.")

    def adapt(self, record: Opportunity) -> None:
        self.initial = {"round_ref": record.round.ref if record.round else ""}


def draft_of(periods: str, **values: Any) -> opportunity_format.OpportunityDraft:
    trade, rows = Row({name: value for name, value in values.items() if value}, "", []), []
    for number, line in enumerate(periods.splitlines(), 1):
        # A line that was pasted from a spreadsheet has tabs, and may have commas within its cells.
        cells = [cell.strip() for cell in re.split("\t" if line.count("\t") == len(_ROW) - 1 else "[,\t]", line)]
        if any(cells):
            rows.append(
                Row({k: v for k, v in zip(_ROW, cells, strict=False) if v}, f"periods, line {number}", trade.problems)
            )
            if len(cells) != len(_ROW):
                rows.pop().refuse(f"has {len(cells)} parts, and needs {len(_ROW)}")
    draft = opportunity_format.read_rows(trade, rows, typed_parsers("day-first", today=today()))
    if draft is None:
        raise InvalidInput(trade.problems)
    return draft


SHORT_AWARD = {"installed-capacity": "leaves_award_short"}
"""The rule that this form's box sets aside."""


class ChangeForm(OperationForm):
    leaves_award_short = forms.BooleanField(
        label="Allow it even if an award is left with fewer kW of assets than it sold",
        required=False,
        help_text="The award is still paid for its availability until it fails to deliver.",
    )


class ProposalForm(OperationForm):
    """It carries the proposal that was on the screen, so that nobody acts on one that they have not seen."""

    proposal_id = forms.IntegerField(label="Proposal", widget=forms.Select)

    def adapt(self, record: Opportunity) -> None:
        proposal = standing_proposal(record)
        self.initial = {"proposal_id": proposal.id if proposal else 0}
        if proposal:
            shown = f"Made {london_text(proposal.made_at)}, expected to cost {pounds(proposal.terms.cost_pence)}"
            set_choices(self.fields["proposal_id"].widget, [(proposal.id, shown)])
            if not self.is_bound:  # Once it is sent, the operation says so.
                self.fields["proposal_id"].help_text = outdated_warning(record, proposal, now=timezone.now())


def _ticks(label: str, **options: Any) -> forms.TypedMultipleChoiceField:
    return forms.TypedMultipleChoiceField(label=label, required=False, widget=forms.CheckboxSelectMultiple, **options)


def _offer_text(watts: int, availability_e4: int | None, utilisation_e4: int) -> str:
    availability = "" if availability_e4 is None else f"£{price_text(availability_e4)}/MW/h and "
    return f"{format_kw(watts)} kW at {availability}£{price_text(utilisation_e4)}/MWh"


def _entry_text(terms: OpportunityTerms, entry: Entry) -> str:
    offer = _offer_text(entry.offered_w, entry.offered_availability_e4, entry.offered_utilisation_e4)
    return f"{offer}, ranked at £{with_pence(ranking_price(terms, entry))}; periods won: {periods_won(entry)}"


class ClearAgainForm(ReasonForm):
    leave_out = _ticks("Leave out", coerce=int, help_text="Their providers are told your reason.")
    field_order = ["leave_out", "reason"]

    def adapt(self, record: Opportunity) -> None:
        live = unsealed_responses(now=timezone.now()).filter(opportunity=record, state=Response.State.SUBMITTED)
        offers = {
            each: _offer_text(each.terms.capacity_w, each.terms.availability_price_e4, each.terms.utilisation_price_e4)
            for each in live.order_by("position")
        }
        set_choices(self.fields["leave_out"], ((each.id, f"{each}, {offer}") for each, offer in offers.items()))
        self.initial = {"leave_out": proposal.terms.left_out if (proposal := standing_proposal(record)) else []}


def _parse_period_ids(text: str) -> list[str]:
    """A window's name may hold a comma, so only one after a period's time, or its date, ends an id."""
    return [each.strip() for each in re.findall(r"[^,;|\s].*?(?:@[0-9:]{5}[ 0-9-]*(?=[,;|]|$)|$)", text)]


class SelectionForm(ProposalForm, ReasonForm):
    accept = _ticks("Accept")
    reject = _ticks("Reject")
    periods = ParsedField(
        _parse_period_ids, required=False, help_text="Their ids, with commas between. Default: all that each offered."
    )
    field_order = ["proposal_id", "accept", "reject", "periods", "reason"]

    def adapt(self, record: Opportunity) -> None:
        super().adapt(record)
        proposal = standing_proposal(record)
        entries = [entry for entry in proposal.terms.entries if not entry.excluded] if proposal else []
        records = records_of(entries)
        named = [(entry.key, f"{records[entry.key]}, {_entry_text(record.terms, entry)}") for entry in entries]
        set_choices(self.fields["accept"], named)
        set_choices(self.fields["reject"], named)
