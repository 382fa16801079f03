from datetime import datetime
from decimal import Decimal
from typing import Any

from django.contrib import admin, messages
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from flexledger.console.base.columns import PRODUCT_NAMES, name_of, yes_no_column
from flexledger.console.base.forms import DatedSheetForm, ReasonForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines, Step
from flexledger.console.base.lists import by_choice, by_code, by_days, by_ref
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Tile, Tone, badge, column, instant, unsorted
from flexledger.console.insight.parts import reliability_sections
from flexledger.console.trades import faults, forms, proposal
from flexledger.console.trades.parts import SEE_BIDS
from flexledger.core.calendar import date_text, london_text
from flexledger.core.errors import broken
from flexledger.core.money import price_text
from flexledger.core.numbers import format_scaled
from flexledger.core.power import format_kw, format_mw
from flexledger.core.text import count, words
from flexledger.registry.models import Zone
from flexledger.rules.products import PRODUCTS
from flexledger.trades.formats import opportunities as opportunity_format
from flexledger.trades.formats import results
from flexledger.trades.models import Opportunity, Round, Stage
from flexledger.trades.models.opportunities import DECIDED, UNDECIDED
from flexledger.trades.operations import confirmation, opportunities, proposals, rounds
from flexledger.trades.queries.coverage import coverage_of
from flexledger.trades.queries.entries import outdated_warning
from flexledger.trades.queries.missed_awards import has_unresolved
from flexledger.trades.queries.opportunities import about_to_lapse, standing_proposal
from flexledger.web import downloads
from flexledger.web.fields import beside, beside_the_file

_SET, _CLEAR = "trades.add_opportunity", "trades.change_opportunity"
_TONES: dict[str, Tone] = {Stage.OPEN: "info", Stage.CLOSED: "warning", Stage.AWARDED: "good", Stage.LAPSED: "bad"}


def _is_closed(opportunity: Opportunity) -> bool:
    return opportunity.stage_at(timezone.now()) == Stage.CLOSED


def _has_proposal(opportunity: Opportunity) -> bool:
    return _is_closed(opportunity) and opportunity.proposals.exists()


def _lapsing(code: str) -> Q:
    return Q(id__in=about_to_lapse(timezone.now()).values("id"))


def _steps(opportunity: Opportunity, now: datetime) -> list[Step]:
    """One that was cancelled, lapsed or had no responses is on its way to nothing."""
    stage = opportunity.stage_at(now)
    if stage in (Stage.CANCELLED, Stage.LAPSED, Stage.UNANSWERED):
        return []
    reached, is_awarded = (*UNDECIDED, Stage.AWARDED).index(stage), stage == Stage.AWARDED
    return [
        Step("Signposted", london_text(opportunity.signposted_at), reached >= 1),
        Step("Opened" if reached >= 2 else "Opens", london_text(opportunity.opens_at), reached >= 2),
        Step("Closed" if reached >= 3 else "Closes", london_text(opportunity.closes_at), reached >= 3),
        Step(
            "Awarded" if is_awarded else "Confirm awards", f"Due by {london_text(opportunity.accepts_at)}", is_awarded
        ),
        Step("Delivery starts", date_text(opportunity.terms.start_date), is_awarded and now >= opportunity.starts_at),
    ]


def _save(call: Call, values: dict[str, Any], *, is_edit: bool = False) -> str:
    draft = forms.draft_of(**values)
    opportunities.set_opportunities(drafts=[draft], is_edit=is_edit, confirmed=call.confirmed, **call.stamp)
    terms = draft.terms
    return (
        f"{terms.ref} is saved. It is open from {london_text(terms.opens_at)} to {london_text(terms.closes_at)}, "
        f"with results due by {london_text(terms.accepts_at)}, for delivery from {date_text(terms.start_date)} "
        f"to {date_text(terms.end_date)}."
    )


@admin.register(Opportunity)
class OpportunityAdmin(HeadlinedAdmin):
    list_display = [
        *("ref", "round", "zone", "shown_product", "stage_now", "target"),
        *("availability_ceiling", "utilisation_ceiling", "closes", "accepts"),
    ]
    list_filter = [
        "stage",
        by_code("product", "product", PRODUCT_NAMES),
        by_ref("round", Round, "round"),
        by_ref("zone", Zone, "zone"),
        by_choice("lapses", "lapse", lambda: [("soon", "By the end of the next working day")], _lapsing),
        by_days("closes_at", "close"),
    ]
    search_fields = ["ref", "name", "zone__ref", "zone__name"]
    ordering = ["-closes_at", "ref"]
    fields = [
        ("name", "standing"),
        ("zone", "shown_product"),
        ("direction", "delivery"),
        ("signposted", "opens"),
        ("closes", "accepts"),
        ("pricing", "expected"),
        ("availability_ceiling", "utilisation_ceiling"),
        ("maximum", "least"),
        ("baselines", "weekly"),
        ("round", "when_short"),
    ]
    actions = ["export_selected"]

    shown_product = column("product", "Product", lambda code: PRODUCTS[code].name)
    target = unsorted("terms.periods", "Peak target, MW", lambda own: format_mw(max(each.target_w for each in own)))
    signposted = instant("signposted_at", "Signposted")
    opens = instant("opens_at", "Opens")
    closes = instant("closes_at", "Closes")
    accepts = instant("accepts_at", "Results due")
    direction = column("terms.direction", "Direction", words)
    pricing = column("terms.pricing", "Pricing", words)
    when_short = column(
        "terms.when_short", "When short, pays the", {"dearest": "Usual price", "ceiling": "Ceilings"}.get
    )
    expected = column(
        "terms.expected_utilisation", "Expected utilisation", lambda share: f"{Decimal(share).scaleb(2).normalize():f}%"
    )
    availability_ceiling = unsorted("terms.availability_ceiling_e4", "Ceiling, £/MW/h", price_text)
    utilisation_ceiling = unsorted("terms.utilisation_ceiling_e4", "Ceiling, £/MWh", price_text)
    maximum = column("terms.maximum_wh", "Maximum MWh", lambda wh: format_scaled(wh, places=6))
    least = column("terms.least_response_w", "Least response, kW", format_kw)
    baselines = column("terms.baselines", "Baselines", lambda names: ", ".join(map(name_of, names)) or None)
    weekly = yes_no_column("terms.is_weekly", "Confirmed weekly")
    delivery = column(
        "terms", "Delivery", lambda t: f"{date_text(t.start_date)} to {date_text(t.end_date)}, {t.term_code}"
    )

    @admin.display(description="Stage")
    def standing(self, opportunity: Opportunity) -> str:
        return ": ".join(filter(None, (opportunity.stage_at(timezone.now()).label, opportunity.reason)))

    @admin.display(description="Stage", ordering="stage")
    def stage_now(self, opportunity: Opportunity) -> str:
        stage = opportunity.stage_at(timezone.now())
        return badge(stage.label, _TONES.get(stage, "plain"))

    def headlines(self, request: HttpRequest, record: Opportunity) -> Headlines:
        now = timezone.now()
        is_sealed, steps = now < record.sealed_until, _steps(record, now)
        sees_bids = request.user.has_perm(SEE_BIDS)
        found = standing_proposal(record) if sees_bids and not is_sealed else None
        terms = found.terms if found else None
        coverage = coverage_of(record, terms)
        tiles, sections = proposal.tiles(record, coverage, terms), [proposal.requirement(record, coverage, terms)]
        if is_sealed:
            note = f"Sealed until {london_text(record.sealed_until)}. Staff cannot see them, or how many there are."
            tiles.append(Tile("Responses", "Sealed", note))
        elif record.stage == Stage.UNANSWERED:
            tiles.insert(0, Tile("Stage", Stage.UNANSWERED.label, "It closed by itself, and bought nothing."))
        elif not sees_bids:
            tiles.append(Tile("Responses", "Not shown", "Your role does not see responses."))
        elif found is None:
            tiles.append(Tile("Responses", "Not cleared", "The trade has not been cleared."))
        else:
            sections += proposal.proposal_sections(record, coverage, found)
            sections += reliability_sections(
                request,
                award_ids=[entry.award_id for entry in found.terms.entries],
                response_ids=[entry.response_id for entry in found.terms.entries],
            )
            if warning := outdated_warning(record, found, now=now):
                tiles.insert(0, Tile("Proposal", "Out of date", warning, tone="bad"))
            if missed := faults.missed_awards_of(record, found.terms):
                sections.insert(0, missed)
                tiles = [tile for tile in tiles if tile.label != proposal.TARGET_MET]
                tiles.append(Tile(proposal.TARGET_MET, "Overstated", "It counts awards that are missing.", tone="bad"))
        if record.terms.term.sets_dispatch_order and record.stage == Stage.AWARDED:
            sections.append(proposal.order_section(record))
        if record.stage_at(now) in (Stage.CANCELLED, Stage.LAPSED):
            tiles.insert(0, Tile("Stage", record.stage_at(now).label, record.reason, tone="bad"))
        about = f"{record.terms.product.name} in {record.zone}, {self.delivery(record)}"
        return Headlines(tiles, sections, steps, title=record.name, subtitle=about)

    @operation("Set an opportunity", permission=_SET, form=forms.OpportunityForm, on_list=True)
    def set_one(self, call: Call, **values: Any) -> str:
        return _save(call, values)

    @operation(
        "Load opportunities",
        permission=_SET,
        form=DatedSheetForm,
        on_list=True,
        explain=f"JSON, or a row for each delivery period with the columns "
        f"{', '.join(opportunity_format.LAYOUT.columns)}.",
    )
    def load(self, call: Call, file: Any, decimal: Any, dates: Any) -> str:
        with beside_the_file():
            drafts, uses = opportunity_format.read_file(file.file, decimal=decimal or None, dates=dates or None)
            call.columns.extend(uses)
            changed = opportunities.set_opportunities(drafts=drafts, confirmed=call.confirmed, **call.stamp)
        return f"Of {len(drafts):,} opportunities, {changed:,} were new or changed."

    @operation(
        "Confirm the awards",
        permission=_CLEAR,
        form=forms.ProposalForm,
        when=_has_proposal,
        confirm="The awards are binding, and every provider sees its outcome at once.",
    )
    def confirm(self, call: Call, proposal_id: int) -> str:
        awards = confirmation.confirm(opportunity=call.record, proposal_id=proposal_id, **call.stamp)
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
        proposals.clear_again(opportunity=call.record, leave_out=leave_out, reason=reason, **call.stamp)
        return "There is a new proposal."

    @operation(
        "Change the selection",
        permission=_CLEAR,
        form=forms.SelectionForm,
        when=_has_proposal,
        explain="Each period must stay within its minimum and maximum. Prices are worked out again.",
    )
    def change_selection(self, call: Call, **values: Any) -> str:
        with beside({"selection": "accept"}):
            proposals.change_selection(opportunity=call.record, **values, **call.stamp)
        return "There is a new proposal."

    @operation(
        "Edit",
        permission=_SET,
        form=forms.EditForm,
        when=lambda opportunity: opportunity.stage_at(timezone.now()) in (Stage.PLANNED, Stage.SIGNPOSTED),
        explain="An opportunity can be changed until it opens.",
    )
    def edit(self, call: Call, **values: Any) -> str:
        saved = _save(call, values, is_edit=True)
        if not values["round"]:
            rounds.group_opportunities(refs=[call.record.ref], round_ref=None, **call.stamp)
        return saved

    @operation("Copy", permission=_SET, form=forms.CopyForm, explain="Give the new opportunity a ref of its own.")
    def copy(self, call: Call, **values: Any) -> HttpResponse:
        if (ref := forms.draft_of(**values).terms.ref) == call.record.ref:
            raise broken("ref-taken", "a copy needs a ref of its own", "ref")
        messages.success(call.request, _save(call, values))
        return redirect(self.url("change", Opportunity.objects.get(ref=ref)))

    @operation(
        "Change its round",
        permission=_CLEAR,
        form=forms.GroupForm,
        explain="In a round that is confirmed automatically, a trade that has closed is confirmed at once.",
    )
    def group(self, call: Call, round_ref: str | None) -> str:
        rounds.group_opportunities(refs=[call.record.ref], round_ref=round_ref or None, **call.stamp)
        return f"It is in round {round_ref}." if round_ref else "It is in no round."

    @operation(
        "Cancel the trade",
        permission=_CLEAR,
        form=ReasonForm,
        when=lambda opportunity: opportunity.stage in UNDECIDED,
        confirm="Every response becomes void, and providers see your reason.",
    )
    def cancel(self, call: Call, reason: str) -> str:
        opportunities.cancel(opportunity=call.record, reason=reason, **call.stamp)
        return "The trade is cancelled."

    @operation(
        "Resolve the missed awards",
        permission=_CLEAR,
        form=ReasonForm,
        when=has_unresolved,
        explain="Say what was agreed with each provider. This takes the trade off the home page, and pays nothing.",
    )
    def resolve(self, call: Call, reason: str) -> str:
        proposals.resolve_missed_awards(opportunity=call.record, reason=reason, **call.stamp)
        return "It is recorded."

    @operation("Export the results", permission=SEE_BIDS, form=None, when=lambda o: o.stage in DECIDED)
    def export(self, call: Call) -> HttpResponse:
        return downloads.sheet(f"{call.record.ref}-results.csv", results.HEADER, results.rows([call.record]))

    def get_actions(self, request: HttpRequest) -> Any:
        """The export only reads, so it is an action for viewers, but it lists every bid."""
        return super().get_actions(request) if request.user.has_perm(SEE_BIDS) else {}

    @admin.action(description="Export the results of the selected trades", permissions=["view"])
    def export_selected(self, request: HttpRequest, queryset: QuerySet[Opportunity]) -> HttpResponse:
        return downloads.sheet("trade-results.csv", results.HEADER, results.rows(queryset.iterator()))
