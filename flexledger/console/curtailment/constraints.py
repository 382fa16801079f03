from typing import Any

import msgspec
from django import forms
from django.contrib import admin
from django.utils import timezone

from flexledger.console.base.columns import children, see_also_column
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, link, list_link, plain, unsorted
from flexledger.console.base.pickers import ZONE, PickerField
from flexledger.console.curtailment.connections import ConnectForm
from flexledger.console.curtailment.periods import MOST_PARTIES, mwh
from flexledger.core.calendar import date_text
from flexledger.core.money import format_pence, format_price, pounds, price_text
from flexledger.core.text import count, words
from flexledger.core.values import Name, Price, Ref
from flexledger.curtailment import values as kinds
from flexledger.curtailment.events import MarketTerms, ReinforcementProposed
from flexledger.curtailment.models import Connection, Constraint, Period
from flexledger.curtailment.operations import network
from flexledger.curtailment.queries.market import savings_by_month
from flexledger.curtailment.queries.reinforcement import appraisal_of
from flexledger.rules.curtailment import market as rules
from flexledger.rules.curtailment.insight import BASES
from flexledger.web.fields import DateField, ParsedField, PercentField, choices

_APPROACHES = {
    rules.FUNDED_OFFERS: "Offers, funded by flexible connections (approach 1)",
    rules.MATCHED_BIDS: "Offers matched to bids (approach 2)",
    rules.NONE: "The default rule alone",
}
_ACCESS = {rules.PRO_RATA: "Pro rata", rules.LIFO: "Last in, first off"}


class ConstraintForm(OperationForm):
    ref = ParsedField(Ref)
    name = ParsedField(Name)
    zone = PickerField(ZONE)
    approach = forms.ChoiceField(choices=list(_APPROACHES.items()))
    access = forms.ChoiceField(choices=list(_ACCESS.items()), label="Default rule")
    pricing = forms.ChoiceField(choices=choices(rules.PRICINGS, blank="The approach's own"), required=False)
    has_cap = forms.BooleanField(
        label="Cap each party's charge", required=False, help_text="At what the default rule would have cost it."
    )
    period_minutes = forms.TypedChoiceField(
        label="Period", choices=[(each, count(each, "minute")) for each in kinds.PERIOD_MINUTES], coerce=int
    )
    least_participants = forms.IntegerField(
        label="Least providers",
        **kinds.LEAST_PARTICIPANTS._asdict(),
        help_text="With fewer providers, the default rule applies.",
    )
    change_minutes = forms.IntegerField(
        label="Minutes between changes of price",
        **kinds.CHANGE_MINUTES._asdict(),
        help_text="How often the price of any one period can change.",
    )
    unusual_percent = PercentField(
        label="Unusual price, %",
        **kinds.UNUSUAL_PERCENT._asdict(),
        help_text="A price this far from its usual one is flagged.",
    )
    ceiling_price_e4 = ParsedField(Price, label="Highest offer, £/MWh")
    penalty_price_e4 = ParsedField(Price, label="Penalty, £/MWh not delivered")
    standing_fee_pence = ParsedField(kinds.UnsignedPence, label="Standing fee, £ a month for each connection")
    trade_fee_pence = ParsedField(kinds.UnsignedPence, label="Fee for each trade, £")

    def adapt(self, record: Constraint | None) -> None:
        terms = record.terms if record else MarketTerms(approach=rules.FUNDED_OFFERS, access=rules.PRO_RATA)
        self.initial = msgspec.structs.asdict(terms) | {
            "ceiling_price_e4": format_price(terms.ceiling_price_e4),
            "penalty_price_e4": format_price(terms.penalty_price_e4),
            "standing_fee_pence": format_pence(terms.standing_fee_pence),
            "trade_fee_pence": format_pence(terms.trade_fee_pence),
        }
        if record:
            self.initial |= {"ref": record.ref, "name": record.name, "zone": record.zone.ref}
            self.fields["ref"].disabled = self.fields["zone"].disabled = True


class ReinforcementForm(OperationForm):
    cost_pence = ParsedField(kinds.UnsignedPence, label="Cost, £")
    years = forms.IntegerField(**kinds.ANNUITY_YEARS._asdict(), initial=40, help_text="Over which it is annuitised.")
    rate_percent = ParsedField(kinds.DiscountRate, label="Discount rate, %", initial="3.5")
    basis = forms.ChoiceField(choices=choices(BASES), label="Share it by", initial=BASES[0])
    expected_date = DateField(label="Ready on")


def _reinforcement(constraint: Constraint) -> Section:
    if (found := appraisal_of(constraint, now=timezone.now())) is None:
        return Section("Reinforcement", note="Enter its cost to set it against a year of curtailment.")
    plan = found.proposal
    note = (
        f"Reinforcing is {'cheaper' if found.is_worthwhile else 'not yet cheaper'}. The last 365 days cost those who "
        f"have not opted out {pounds(found.year_pence)}, against {pounds(found.annuity_pence)} a year for "
        f"{pounds(plan.cost_pence)} over {plan.years} years at {plan.rate_percent}%. It would be ready on "
        f"{date_text(plan.expected_date)}, and shared by {plan.basis}."
    )
    return children(
        "Reinforcement",
        ["Connection", "Opts out", "Its last year", *(f"Share by {words(basis).lower()}" for basis in BASES)],
        sorted(found.stakes, key=lambda stake: -stake.year_pence),
        lambda s: [
            link(s.connection),
            plain(s.connection.opts_out),
            *map(pounds, (s.year_pence, *s.shares_pence.values())),
        ],
        rest=list_link(Connection, "See every connection", constraint__id__exact=constraint.id),
        left=2,
        note=note,
        most=MOST_PARTIES,
    )


@admin.register(Constraint)
class ConstraintAdmin(ViewOnlyAdmin):
    list_display = ["ref", "name", "zone", "approach"]
    search_fields = ["ref", "name", "zone__ref", "zone__name"]
    search_help_text = "A constraint or a zone"
    ordering = ["ref"]
    fields = [("ref", "name"), ("zone", "see_also")]
    see_also = see_also_column({Connection: "Connections", Period: "Periods"}, "constraint__id__exact")
    approach = unsorted("terms.approach", "Approach", _APPROACHES.get)

    def sections(self, record: Constraint) -> list[Section]:
        saved = [
            [f"{month:%B %Y}", f"{periods:,}", mwh(energy), pounds(pence)]
            for month, periods, energy, pence in savings_by_month(record, most=12)
        ]
        terms = record.terms
        rules_in_force: list[list[object]] = [
            ["Approach", f"{self.approach(record)}{', with the cap' if terms.has_cap else ''}"],
            ["Default rule", _ACCESS[terms.access]],
            ["Pricing", words(terms.pricing or "the approach's own")],
            ["Period", f"{terms.period_minutes} minutes"],
            ["Least providers", terms.least_participants],
            ["Minutes between changes of price", terms.change_minutes],
            ["Highest offer", f"£{price_text(terms.ceiling_price_e4)}/MWh"],
            ["Penalty", f"£{price_text(terms.penalty_price_e4)}/MWh"],
            ["Fees", f"{pounds(terms.standing_fee_pence)} a month; {pounds(terms.trade_fee_pence)} a trade"],
        ]
        note = "Curtailment is valued at each party's own offer."
        return [
            Section(
                "Saved against the default rule", ["Month", "Periods", "MWh", "Cost"], saved, note=note if saved else ""
            ),
            _reinforcement(record),
            Section("Terms", rows=rules_in_force, left=2),
        ]

    @operation(
        "Define a constraint",
        permission="curtailment.add_constraint",
        form=ConstraintForm,
        on_list=True,
        explain="A constraint is a limit on export in a zone, and the market in curtailment behind it. Connect its "
        "units next.",
    )
    def define(self, call: Call, **values: Any) -> str:
        return self.amend(call, **values)

    @operation(
        "Change the terms",
        form=ConstraintForm,
        explain="They apply to periods that clear from now on. A new standing fee applies from next month.",
    )
    def amend(self, call: Call, ref: str, name: str, zone: Any, pricing: str, **values: Any) -> str:
        terms = MarketTerms(pricing=pricing or None, **values)
        saved = network.set_constraint(
            ref=ref,
            name=name,
            zone=zone,
            terms=terms,
            is_new=call.record is None,
            confirmed=call.confirmed,
            **call.stamp,
        )
        return f"{saved} is saved."

    @operation(
        "Connect a unit",
        permission="curtailment.add_connection",
        form=ConnectForm,
        explain="It takes part from now on, and cannot be in another award.",
    )
    def connect(self, call: Call, **values: Any) -> str:
        new = network.NewConnection(**values)
        made = network.connect(constraint=call.record, new=new, confirmed=call.confirmed, **call.stamp)
        return f"{made} is connected."

    @operation(
        "Cost a reinforcement",
        form=ReinforcementForm,
        explain="Flexible connections can opt out. Nothing is charged.",
        confirm="Flexible connections are told at once, and earlier opt-outs lapse.",
    )
    def reinforce(self, call: Call, **values: Any) -> str:
        proposal = ReinforcementProposed(constraint_id=call.record.id, **values)
        told = network.propose_reinforcement(proposal=proposal, confirmed=call.confirmed, **call.stamp)
        return f"Told {count(told, 'provider')}." if told else "It is saved. There is no flexible connection to tell."
