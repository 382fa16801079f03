"""Tender rounds: one summary of many proposals, and one confirmation."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Count, OuterRef, QuerySet, Subquery
from django.db.models.functions import Coalesce
from django.http import HttpRequest, HttpResponse, QueryDict
from django.utils import timezone

from flexledger.background import kinds
from flexledger.console.base.columns import yes_no_column
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, Tile, badge, column, joined, link, link_to, list_link
from flexledger.console.trades.parts import SEE_BIDS
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.core.values import Name, Ref
from flexledger.trades.formats import results
from flexledger.trades.models import Opportunity, Round, Stage
from flexledger.trades.operations import round_confirmation, rounds
from flexledger.trades.queries.rounds import (
    Review,
    Summary,
    latest_proposal,
    stage_counts,
    summary_of,
    waiting_in,
    waiting_responses,
)
from flexledger.trades.round_exceptions import ACCEPTABLE, LABELS
from flexledger.web import downloads
from flexledger.web.fields import ParsedField, set_choices

_CONFIRM = "trades.change_opportunity"


def _despite(label: str, help_text: str) -> forms.MultipleChoiceField:
    return forms.MultipleChoiceField(
        label=label,
        help_text=help_text,
        choices=list(ACCEPTABLE.items()),
        required=False,
        widget=forms.CheckboxSelectMultiple,
    )


class RoundForm(OperationForm):
    ref = ParsedField(Ref, help_text="Give it as the round of each opportunity.")
    name = ParsedField(Name, required=False)
    is_automatic = forms.BooleanField(
        label="Confirm each trade automatically at its close",
        required=False,
        help_text="The awards are binding, and nobody sees them first. Trades that are waiting now are confirmed too.",
    )
    despite = _despite("Even with these exceptions", "A trade with any other exception waits for staff.")

    def adapt(self, record: Round | None) -> None:
        if record:
            self.fields["ref"].disabled = True
            self.initial = {name: getattr(record, name) for name in self.fields}


class ConfirmRoundForm(OperationForm):
    """It carries how far the summary went, so that nobody confirms a proposal that was made after they looked."""

    latest_proposal_id = forms.IntegerField(label="Proposals", widget=forms.Select)
    despite = _despite("Also confirm trades with these exceptions", "A trade with any other exception is left waiting.")

    def adapt(self, record: Round) -> None:
        self.round = record
        self._offer_up_to(self.data.get("latest_proposal_id", ""))

    def prefill(self, asked: QueryDict) -> None:
        self._offer_up_to(asked.get("latest_proposal_id", ""))

    def _offer_up_to(self, asked: str) -> None:
        up_to = int(asked) if asked.isascii() and asked.isdigit() and len(asked) < 16 else None
        last = latest_proposal(self.round, now=timezone.now(), up_to=up_to)
        choice = (last.id, f"Those made up to {london_text(last.made_at)}") if last else (0, "None")
        self.initial = {"latest_proposal_id": choice[0]}
        set_choices(self.fields["latest_proposal_id"].widget, [choice])


def _is_large(call: Call, **values: Any) -> bool:
    return kinds.ROUND.is_large(waiting_responses(call.record, now=call.now))


def _is_waiting(record: Round) -> bool:
    return waiting_in(record, now=timezone.now()).exists()


def _figures(review: Review) -> list[object]:
    if review.proposal is None:
        return ["", ""]
    awards = sum(bool(entry.response_id and entry.accepted_w) for entry in review.proposal.terms.entries)
    return [f"{awards:,}", pounds(review.cost_pence)]


def _cost(reviews: list[Review]) -> str:
    return f"Expected to cost {pounds(sum(each.cost_pence for each in reviews))}"


def _summary_tiles(summary: Summary) -> list[Tile]:
    ordinary, exceptional = summary.ordinary, summary.exceptional
    return [
        Tile("With no exception", f"{len(ordinary):,}", _cost(ordinary), tone="good"),
        Tile("Exceptions", f"{len(exceptional):,}", _cost(exceptional), tone="warning" if exceptional else "plain"),
    ]


def _summary_sections(summary: Summary) -> list[Section]:
    having = {label: [each for each in summary.reviews if code in each.exceptions] for code, label in LABELS.items()}
    totals = [
        [label, f"{len(found):,}", pounds(sum(each.cost_pence for each in found))]
        for label, found in having.items()
        if found
    ]
    exceptional = [
        [
            link(each.opportunity),
            each.opportunity.zone,
            joined([badge(LABELS[code], "warning" if code in ACCEPTABLE else "bad") for code in each.exceptions], " "),
            " ".join(each.exceptions.values()),
            *_figures(each),
        ]
        for each in summary.exceptional
    ]
    ordinary = [[link(each.opportunity), each.opportunity.zone, *_figures(each)] for each in summary.ordinary]
    figures = ["Awards", "Expected cost"]
    by_kind = Section(
        "Exceptions by kind", ["Exception", "Trades", figures[1]], totals, note="A trade may have several."
    )
    return [
        *([by_kind] if totals else []),
        Section("Trades with exceptions", ["Trade", "Zone", "Exceptions", "Why", *figures], exceptional, left=4),
        Section("Trades with no exception", ["Trade", "Zone", *figures], ordinary, left=2),
    ]


@admin.register(Round)
class RoundAdmin(HeadlinedAdmin):
    list_display = ["ref", "name", "trades", "automatic"]
    search_fields = ["ref", "name"]
    fields = [("ref", "name"), ("automatic", "accepted")]

    automatic = yes_no_column("is_automatic", "Confirmed automatically")
    accepted = column("despite", "Even with", lambda codes: ", ".join(LABELS[code] for code in codes) or None)
    trades = column("trade_count", "Opportunities", int)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Round]:
        own = Opportunity.objects.filter(round=OuterRef("pk")).values("round").annotate(number=Count("id"))
        return Round.objects.annotate(trade_count=Coalesce(Subquery(own.values("number")), 0))

    def _confirm_url(self, record: Round, summary: Summary) -> str:
        return f"{self.url('confirm', record)}?latest_proposal_id={summary.latest_proposal_id}"

    def headlines(self, request: HttpRequest, record: Round) -> Headlines:
        now, counts = timezone.now(), stage_counts(record)
        waiting = waiting_in(record, now=now)
        tiles = [Tile("Opportunities", list_link(Opportunity, f"{sum(counts.values()):,}", round_ref=record.ref))]
        sections = []
        if first := waiting.order_by("starts_at").first():
            note = f"The first lapses at {london_text(first.starts_at)}"
            tiles.append(Tile("To confirm", f"{waiting.count():,}", note, tone="warning"))
            if not request.user.has_perm(SEE_BIDS):
                tiles.append(Tile("Proposals", "Not shown", "Your role does not see responses."))
            elif kinds.ROUND.is_large(waiting_responses(record, now=now)):
                prepare = link_to(self.url("summarise", record), "Prepare the summary")
                tiles.append(Tile("Proposals", prepare, "There are too many to check while you wait."))
            else:
                record.summary = summary = summary_of(record, now=now)  # type: ignore[attr-defined]
                tiles += _summary_tiles(summary)
                sections += _summary_sections(summary)
        rows = [
            [list_link(Opportunity, Stage(stage).label, round_ref=record.ref, stage__exact=stage), f"{number:,}"]
            for stage, number in counts.items()
        ]
        sections.append(Section("By stage", ["Stage", "Opportunities"], rows))
        return Headlines(tiles, sections, title=record.name, subtitle="Tender round")

    def _buttons(self, request: HttpRequest, record: Any) -> list[tuple[str, str]]:
        """Where the page shows the summary, its button confirms that one, and none need be prepared."""
        buttons = super()._buttons(request, record)
        if summary := getattr(record, "summary", None):
            confirm, summarise = self.url("confirm", record), self.url("summarise", record)
            seen = self._confirm_url(record, summary)
            return [(title, seen if url == confirm else url) for title, url in buttons if url != summarise]
        return buttons

    @operation("Set up a round", permission="trades.add_round", form=RoundForm, on_list=True)
    def set_up(self, call: Call, **values: Any) -> str:
        return f"Round {rounds.set_round(**values, is_new=True, **call.stamp)} is set up."

    @operation("Prepare the summary", permission=SEE_BIDS, form=None, when=_is_waiting, is_large=_is_large)
    def summarise(self, call: Call) -> HttpResponse:
        summary = summary_of(call.record, now=call.now)
        may_confirm = summary.reviews and call.request.user.has_perm(_CONFIRM)
        return self.page(
            call.request,
            f"Summary of {call.record}",
            explanation=f"As it stood at {london_text(call.now)}.",
            original=call.record,
            buttons=[("Confirm the round", self._confirm_url(call.record, summary))] if may_confirm else [],
            tiles=_summary_tiles(summary),
            sections=_summary_sections(summary),
        )

    @operation(
        "Confirm the round",
        permission=_CONFIRM,
        form=ConfirmRoundForm,
        when=_is_waiting,
        is_large=_is_large,
        explain="This confirms every waiting trade that has no exception. One that is out of date is always left.",
        confirm="The awards are binding, and every provider sees its outcome at once.",
    )
    def confirm(self, call: Call, **values: Any) -> str | HttpResponse:
        done = round_confirmation.confirm_round(round_=call.record, **values, **call.stamp)
        said = (
            f"Confirmed {count(len(done.confirmed), 'trade')}, with {count(done.awards, 'award')} "
            f"and an expected cost of {pounds(done.cost_pence)}."
        )
        if not done.left:
            return said
        rows = [[link(trade), done.left[trade.ref]] for trade in Opportunity.objects.among("ref", done.left)]
        return self.page(
            call.request,
            f"Confirming {call.record}",
            explanation=said,
            original=call.record,
            buttons=[("Go to the round", self.url("change", call.record))],
            sections=[Section(f"{count(len(rows), 'trade')} not confirmed", ["Trade", "Why"], rows, left=2)],
        )

    @operation("Change how it is confirmed", form=RoundForm)
    def amend(self, call: Call, **values: Any) -> str:
        rounds.set_round(**values, **call.stamp)
        return "The round is saved."

    @operation(
        "Export the results",
        permission=SEE_BIDS,
        form=None,
        is_large=lambda call: kinds.SELECTION.is_large(call.record.opportunities.all()),
    )
    def export(self, call: Call) -> HttpResponse:
        trades = call.record.opportunities.order_by("closes_at", "ref").iterator()
        return downloads.sheet(f"{call.record.ref}-results.csv", results.HEADER, results.rows(trades))
