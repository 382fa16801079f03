from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import format_price
from flexledger.core.numbers import format_scaled
from flexledger.core.power import format_kw
from flexledger.core.text import count
from flexledger.eventlog.admin import staff
from flexledger.interfaces import downloads
from flexledger.interfaces.admin import (
    Call,
    ReasonForm,
    Section,
    SheetForm,
    ViewOnlyAdmin,
    column,
    instant,
    operation,
    words,
)
from flexledger.rules.products import PRODUCTS
from flexledger.trades.admin import forms, proposal
from flexledger.trades.formats import opportunities as opportunity_format
from flexledger.trades.formats import results
from flexledger.trades.models import Opportunity, Stage
from flexledger.trades.models.opportunities import UNDECIDED
from flexledger.trades.operations import confirmation, opportunities, proposals
from flexledger.trades.queries.opportunities import standing_proposal

_SET, _CLEAR = "trades.add_opportunity", "trades.change_opportunity"


def _is_closed(opportunity: Opportunity) -> bool:
    return opportunity.stage_at(timezone.now()) == Stage.CLOSED


def _has_proposal(opportunity: Opportunity) -> bool:
    return _is_closed(opportunity) and opportunity.proposals.exists()


def _term(name: str, description: str, write: Any = words) -> Any:
    return column(f"terms.{name}", description, write)


@admin.register(Opportunity)
class OpportunityAdmin(ViewOnlyAdmin):
    list_display = ["ref", "zone", "bought", "stage", "closes", "accepts"]
    list_select_related = ["zone"]
    list_filter = ["stage", "product"]
    search_fields = ["ref", "name", "zone__ref"]
    ordering = ["-closes_at", "ref"]
    fields = [
        ("name", "standing"),
        ("zone", "bought"),
        ("direction", "delivery"),
        ("signposted", "opens"),
        ("closes", "accepts"),
        ("pricing", "expected"),
        ("availability_ceiling", "utilisation_ceiling"),
        ("maximum", "least"),
        ("baselines", "weekly"),
    ]
    actions = ["export_selected"]

    bought = column("product", "Product", lambda code: PRODUCTS[code].name)
    signposted = instant("signposted_at", "Signposted")
    opens = instant("opens_at", "Opens")
    closes = instant("closes_at", "Closes")
    accepts = instant("accepts_at", "Results due")
    direction = _term("direction", "Direction")
    pricing = _term("pricing", "Pricing")
    expected = _term("expected_utilisation", "Expected utilisation", str)
    availability_ceiling = _term("availability_ceiling_e4", "Ceiling, £/MW/h", format_price)
    utilisation_ceiling = _term("utilisation_ceiling_e4", "Ceiling, £/MWh", format_price)
    maximum = _term("maximum_wh", "Maximum MWh", lambda wh: format_scaled(wh, places=6))
    least = _term("least_response_w", "Least response, kW", format_kw)
    baselines = _term("baselines", "Baselines", ", ".join)
    weekly = _term("is_weekly", "Confirmed weekly", lambda flag: "Yes" if flag else "No")
    delivery = column("terms", "Delivery", lambda t: f"{date_text(t.start_date)} to {date_text(t.end_date)}, {t.term}")

    @admin.display(description="Stage")
    def standing(self, opportunity: Opportunity) -> str:
        return ": ".join(filter(None, (opportunity.stage_at(timezone.now()).label, opportunity.reason)))

    def sections(self, record: Opportunity) -> list[Section]:
        found = standing_proposal(record)
        if found is None:
            is_sealed = timezone.now() < record.sealed_until
            note = (
                f"Sealed until {london_text(record.sealed_until)}." if is_sealed else "The trade has not been cleared."
            )
            return [Section("Responses", note=note), proposal.requirement(record, None)]
        order = [proposal.order_section(record)] if record.terms.is_juc and record.stage == Stage.AWARDED else []
        return [*proposal.proposal_sections(record, found), *order, proposal.requirement(record, found.terms)]

    @operation("Set an opportunity", permission=_SET, form=forms.OpportunityForm, on_list=True)
    def set_one(self, call: Call, **values: Any) -> str:
        opportunities.set_opportunities(drafts=[forms.draft_of(**values)], by=staff(call.request), now=call.now)
        return f"{values['ref']} is saved."

    @operation(
        "Load opportunities",
        permission=_SET,
        form=SheetForm,
        on_list=True,
        explain=f"JSON, or a row for each delivery period with the columns "
        f"{', '.join(opportunity_format.LAYOUT.columns)}.",
    )
    def load(self, call: Call, file: Any, decimal: Any) -> str:
        drafts = opportunity_format.read_file(file.file, decimal=decimal or None)
        changed = opportunities.set_opportunities(drafts=drafts, by=staff(call.request), now=call.now)
        return f"Of {len(drafts):,} opportunities, {changed:,} were new or changed."

    @operation(
        "Confirm the awards",
        permission=_CLEAR,
        form=forms.ProposalForm,
        when=_has_proposal,
        explain="The awards are binding, and every provider sees its outcome at once. This cannot be undone.",
    )
    def confirm(self, call: Call, proposal_id: int) -> str:
        awards = confirmation.confirm(
            opportunity=call.record, proposal_id=proposal_id, by=staff(call.request), now=call.now
        )
        terms = call.record.terms
        is_late = terms.is_weekly and call.now >= terms.first_week.cut_off_at
        late = (
            f" The cut-off for {terms.first_week.name} has passed, so nobody could declare for it." if is_late else ""
        )
        return f"Made {count(awards, 'award')}.{late}"

    @operation(
        "Clear again",
        permission=_CLEAR,
        form=forms.ClearAgainForm,
        when=_is_closed,
        explain="This replaces the proposal, and any changes made by hand, with what the rules now give.",
    )
    def clear_again(self, call: Call, leave_out: list[int], reason: str) -> str:
        proposals.clear_again(
            opportunity=call.record, leave_out=leave_out, reason=reason, by=staff(call.request), now=call.now
        )
        return "There is a new proposal."

    @operation(
        "Change the selection",
        permission=_CLEAR,
        form=forms.SelectionForm,
        when=_has_proposal,
        explain="Each period must stay within its minimum and maximum. Prices are worked out again.",
    )
    def change_selection(self, call: Call, **values: Any) -> str:
        proposals.change_selection(opportunity=call.record, **values, by=staff(call.request), now=call.now)
        return "There is a new proposal."

    @operation(
        "Cancel the trade",
        permission=_CLEAR,
        form=ReasonForm,
        when=lambda opportunity: opportunity.stage in UNDECIDED,
        explain="Every response becomes void, and providers see your reason. This cannot be undone.",
    )
    def cancel(self, call: Call, reason: str) -> str:
        opportunities.cancel(opportunity=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "The trade is cancelled."

    @operation(
        "Export the results", permission="trades.view_opportunity", form=None, when=lambda o: o.stage == Stage.AWARDED
    )
    def export(self, call: Call) -> HttpResponse:
        return downloads.sheet(f"{call.record.ref}-results.csv", results.HEADER, results.rows([call.record]))

    @admin.action(description="Export the results of the selected trades", permissions=["view"])
    def export_selected(self, request: HttpRequest, queryset: QuerySet[Opportunity]) -> HttpResponse:
        return downloads.sheet("trade-results.csv", results.HEADER, results.rows(queryset.iterator()))
