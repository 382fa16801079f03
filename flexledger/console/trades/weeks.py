from collections.abc import Iterable
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.columns import date_column, product_name, state_badge
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.lists import by_days, by_ref
from flexledger.console.base.operations import Call, needs, operation, staff
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, badge, column, computed
from flexledger.console.trades.parts import limits_section
from flexledger.core.money import price_text
from flexledger.core.power import format_kw
from flexledger.core.text import count
from flexledger.core.values import Capacity
from flexledger.registry.models import Zone
from flexledger.rules.cycles import Week
from flexledger.rules.requirements import Clock, ClockEnd, Days
from flexledger.trades.models import AwardWeek
from flexledger.trades.operations.weeks import Acceptance, accept_week
from flexledger.trades.queries import weeks
from flexledger.web.fields import ParsedField
from flexledger.web.times import minute_text

_ACCEPT = "trades.change_awardweek"


class AcceptanceForm(OperationForm):
    rows = forms.ModelMultipleChoiceField(
        AwardWeek.objects.none(), label="Declarations", widget=forms.CheckboxSelectMultiple
    )
    days = ParsedField(Days, required=False, help_text="Such as mon-wed fri. Default: every day.")
    start = ParsedField(Clock, required=False, help_text="By the London clock, such as 16:00. Default: all day.")
    end = ParsedField(ClockEnd, required=False, help_text="Such as 20:00. Default: midnight.")
    most_w = ParsedField(
        Capacity, label="At most, kW from each", required=False, help_text="Default: all that was declared."
    )

    def adapt(self, record: AwardWeek) -> None:
        field: Any = self.fields["rows"]
        field.queryset = weeks.declared_beside(record)
        field.label_from_instance = lambda row: (
            f"{row.award}, {row.provider}: {_peak(row)} kW at £{price_text(row.award.utilisation_price_e4)}/MWh"
        )
        self.initial = {"rows": [record.id]}


def _peak(row: AwardWeek) -> str:
    return format_kw(max((watts for *_, watts in row.offered), default=0))


def _table(title: str, windows: Iterable[tuple[int, int, int]]) -> Section:
    rows = [[minute_text(start), minute_text(end), format_kw(watts)] for start, end, watts in windows]
    return Section(title, ["From", "To", "kW"], rows, left=2)


@admin.register(AwardWeek)
class AwardWeekAdmin(ViewOnlyAdmin):
    list_display = ["ref", "zone", "product", "provider", "week", "shown_state", "offers"]
    list_select_related = ["award__zone", "provider"]
    list_filter = ["state", "provider", by_ref("zone", Zone, "award__zone"), by_days("monday", "week beginning")]
    search_fields = ["award__ref", "award__zone__ref"]
    search_help_text = "An award's or a zone's ref"
    ordering = ["-monday", "award__zone__ref", "award__utilisation_price_e4", "id"]
    fields = [("award", "provider"), ("week", "shown_state"), ("zone", "reduced"), ("won", "lost")]
    actions = ["accept_selected"]

    ref = column("award.ref", "Award", str)
    zone = column("award.zone.ref", "Zone", str)
    product = column("award.product", "Product", product_name)
    week = date_column("monday", "Week beginning")
    won = column("juc_periods_won", "JUC periods won", str)
    lost = column("juc_periods_lost", "JUC periods lost", str)
    reduced = column("reduced_price_e4", "Reduced price, £/MWh", price_text)
    offers = computed("Offers, kW", lambda row: _peak(row) if row.offered else "")

    @admin.display(description="State", ordering="state")
    def shown_state(self, row: AwardWeek) -> object:
        """A week may have a row only because of the JUC."""
        if weeks.has_ended_by(row.award, Week(row.monday)):
            return badge("Award ended")
        return state_badge(row.state, AwardWeek.State) if row.state else badge("In the JUC")

    def get_queryset(self, request: HttpRequest) -> QuerySet[AwardWeek]:
        return weeks.unsealed_weeks(now=timezone.now())

    def sections(self, record: AwardWeek) -> list[Section]:
        accepted = weeks.windows_in(Week(record.monday), [record.award_id], firm=True)[record.award_id]
        return [
            _table("Accepted", ((w.start, w.end, w.capacity_w) for w in accepted)),
            _table("Declared", record.offered),
            limits_section(record.limits),
        ]

    @operation(
        "Accept or arm",
        form=AcceptanceForm,
        when=lambda row: row.offered and row.state != AwardWeek.State.NOT_REQUIRED,
        explain="You can add other times until acceptance ends on Thursday.",
        confirm="The availability that you accept is owed, whether or not it is used.",
    )
    def accept(self, call: Call, rows: Any, **values: Any) -> str:
        wanted = Acceptance(**{name: value for name, value in values.items() if value is not None})
        gained = accept_week(rows=list(rows), wanted=wanted, confirmed=call.confirmed, **call.stamp)
        return f"Accepted more availability from {count(gained, 'award')}."

    has_accept_permission = needs(_ACCEPT)

    @admin.action(description="Accept all that the selected awards declared", permissions=["accept"])
    def accept_selected(self, request: HttpRequest, queryset: QuerySet[AwardWeek]) -> None:
        def accept(row: AwardWeek) -> None:
            accept_week(rows=[row], by=staff(request), now=timezone.now())

        self.do_each(request, queryset, accept, done="accepted")
