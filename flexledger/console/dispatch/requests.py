from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib import admin, messages
from django.db.models import Q
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.lists import by_choice, by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, Tile, badge, column, computed, instant, link, list_link
from flexledger.console.base.pickers import ZONE, PickerField
from flexledger.console.dispatch.changes import StopAllForm
from flexledger.console.dispatch.instructions import events_table, nothing_sent
from flexledger.console.dispatch.parts import CALL, CHANGE, RemarkField
from flexledger.console.insight.parts import reliability_sections
from flexledger.core.calendar import london_text, to_minute
from flexledger.core.errors import broken
from flexledger.core.money import pounds, price_text
from flexledger.core.power import format_mw
from flexledger.core.text import count, words
from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.operations import requests
from flexledger.dispatch.queries import groups, instructions
from flexledger.dispatch.values import ON_DEMAND, WantedWatts
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP
from flexledger.rules.products import PRODUCTS
from flexledger.web.fields import ParsedField, TimeField, choices

_MOST_SHOWN = 50
DIRECTIONS = {DEMAND_DOWN: "Demand down or generation up", DEMAND_UP: "Demand up or generation down"}


class WantedForm(OperationForm):
    zone = PickerField(ZONE)
    watts = ParsedField(WantedWatts, label="MW", help_text="On top of whatever is already instructed.")
    start = TimeField("Leave it blank to start as soon as any group can.", required=False)
    end = TimeField("Leave it blank to run until stopped, or until a limit is reached.", required=False, is_end=True)
    direction = forms.ChoiceField(choices=list(DIRECTIONS.items()), initial=DEMAND_DOWN)
    product = forms.ChoiceField(
        choices=[("", "Any but Restore"), *((code, PRODUCTS[code].name) for code in ON_DEMAND)], required=False
    )
    note = RemarkField("For the log. Providers do not see it.")


def _summary(request: DispatchRequest) -> str:
    called, short_w = count(request.terms.groups_called, "group"), request.terms.worst_shortfall_w
    short = f"Up to {format_mw(short_w)} MW short." if short_w else "No shortfall."
    return f"It calls {called}, for {pounds(request.terms.cost_pence)} if delivered in full. {short}"


def _in_state(state: str) -> Q:
    is_confirmed, is_in_time = Q(confirmed_at__isnull=False), Q(expires_at__gt=timezone.now())
    return (
        is_confirmed if state == "confirmed" else ~is_confirmed & (is_in_time if state == "proposed" else ~is_in_time)
    )


def _tiles(request: DispatchRequest) -> list[Tile]:
    terms, short_w = request.terms, request.terms.worst_shortfall_w
    return [
        Tile("Asked for", f"{format_mw(request.watts)} MW", f"From {london_text(request.starts_at)}"),
        Tile("Groups called", f"{request.terms.groups_called:,}", f"Of {len(terms.considered):,} considered"),
        Tile(
            "Cost", pounds(terms.cost_pence), "If delivered in full" if request.ends_at else "If nobody stops it sooner"
        ),
        Tile("Shortfall", f"{format_mw(short_w)} MW", "At its worst", tone="bad")
        if short_w
        else Tile("Shortfall", "None", tone="good"),
    ]


@admin.register(DispatchRequest)
class DispatchRequestAdmin(HeadlinedAdmin):
    change_form_outer_before_template = "dispatch/proposal.html"
    list_display = ["zone", "power", "starts", "ends", "state", "proposed"]
    list_filter = [
        by_choice("state", "state", lambda: choices(["proposed", "confirmed", "expired"]), _in_state),
        by_days("starts_at", "start"),
    ]
    search_fields = ["zone__ref", "zone__name"]
    fields = [("zone", "state"), ("power", "way"), ("starts", "ends"), ("note", "logged")]

    power = column("watts", "MW", format_mw)
    way = column("direction", "Direction", DIRECTIONS.get)
    proposed = instant("proposed_at", "Proposed")
    ends = computed("To", lambda request: london_text(request.ends_at) if request.ends_at else "Until stopped")

    @admin.display(description="State")
    def state(self, request: DispatchRequest) -> str:
        state = request.state_at(timezone.now())
        return f"Proposed; confirm by {london_text(request.expires_at)}" if state == "proposed" else words(state)

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        """The proposal is confirmed on the page that shows it, which then returns to the control room."""
        page, record = super().render_change_form(request, context, *args, **kwargs), context["original"]
        buttons, confirm = page.context_data["buttons"], self.url("confirm", record)
        if any(url == confirm for _, url in buttons):
            may_watch = request.user.has_perm("dispatch.view_instruction")
            back = request.GET.get("next") or (reverse("admin:dispatch_instruction_control_room") if may_watch else "")
            page.context_data |= {
                "buttons": [(title, url) for title, url in buttons if url != confirm],
                "confirm_url": f"{confirm}?{urlencode({'next': back})}",
                "confirm_by": london_text(record.expires_at),
            }
        return page

    def headlines(self, request: HttpRequest, record: DispatchRequest) -> Headlines:
        rows = [
            [
                link(each.award),
                each.award.provider,
                badge("Called", "good") if each.call else badge("Not called"),
                capfirst(each.reason),
                "" if each.price_e4 is None else price_text(each.price_e4),
                *(
                    (format_mw(c.watts), london_text(c.starts_at), london_text(c.ends_at))
                    if (c := each.call)
                    else ("", "", "")
                ),
            ]
            for each in groups.considered_in(record)
        ]
        asked = (
            f"{PRODUCTS[record.product].name if record.product else 'Request'}: {DIRECTIONS[record.direction].lower()}"
        )
        order = "In the order of this week's JUC." if record.terms.is_juc_order else "Cheapest first."
        note = f"{_summary(record)} {order}" if rows else "No award in this zone runs then in that direction."
        sections = [
            Section("Proposal", ["Award", "Provider", "Outcome", "Why", "£/MWh", "MW", "From", "To"], rows, 4, note)
        ]
        if short := record.terms.shortfall:
            cells = [[london_text(p.starts_at), london_text(p.ends_at), format_mw(p.watts)] for p in short]
            sections.append(Section("Shortfall", ["From", "To", "MW"], cells, left=2))
        sections += reliability_sections(request, award_ids=[each.award_id for each in record.terms.considered])
        if record.confirmed_at:
            table = events_table("Instructions", record.instructions.all(), most=_MOST_SHOWN)
            every = list_link(Instruction, f"Only {_MOST_SHOWN} are shown. See them all", request__id__exact=record.id)
            sections.insert(0, replace(table, note=every) if len(table.rows) == _MOST_SHOWN else table)
        return Headlines(_tiles(record), sections, title=str(record.zone), subtitle=asked)

    def _show_proposal(self, call: Call, wanted: requests.Wanted) -> HttpResponse:
        proposal = requests.propose(wanted=wanted, **call.stamp)
        if proposal.terms.shortfall:
            messages.warning(call.request, _summary(proposal))
        back = call.request.GET.get("next")
        return redirect(self.url("change", proposal) + (f"?{urlencode({'next': back})}" if back else ""))

    @operation(
        "Ask for power",
        permission=CALL,
        form=WantedForm,
        on_list=True,
        explain="You get a proposal to check. No provider is told anything until you confirm it.",
    )
    def propose(self, call: Call, **values: Any) -> HttpResponse:
        return self._show_proposal(call, requests.Wanted(**values))

    @operation(
        "Confirm and dispatch",
        permission=CALL,
        when=lambda request: request.can_be_confirmed(timezone.now()),
        explain="Signals go to the providers at once. You can stand an instruction down until it starts.",
    )
    def confirm(self, call: Call) -> str:
        issued = requests.confirm(request=call.record, **call.stamp)
        return f"Issued {count(len(issued), 'instruction')}."

    @operation(
        "Propose again",
        permission=CALL,
        when=lambda request: not request.confirmed_at,
        explain="The same request, as things now stand. If its start has passed, it starts as soon as it can.",
    )
    def propose_again(self, call: Call) -> HttpResponse:
        old = call.record
        wanted = requests.Wanted(
            **{name: getattr(old, name) for name in ("zone", "watts", "direction", "product", "note")},
            start=to_minute(old.starts_at) if old.starts_at > call.now else None,
            end=to_minute(old.ends_at) if old.ends_at else None,
        )
        return self._show_proposal(call, wanted)

    @operation(
        "Stop all",
        permission=CHANGE,
        form=StopAllForm,
        when=lambda request: instructions.live(timezone.now()).filter(request=request).exists(),
        explain="Instructions that have not started are stood down. The rest stop as soon as their minimum runs allow.",
        confirm="Every provider is told to stop, and the later minutes are not paid.",
    )
    def stop_all(self, call: Call, **values: Any) -> str:
        done = requests.stop_all(request=call.record, **values, **call.stamp)
        if done.unchanged:
            if not done.told:
                raise broken("nothing-sent", nothing_sent(done.unchanged))
            messages.warning(call.request, nothing_sent(done.unchanged))
        return f"Told {count(done.told, 'group')} when to stop."
