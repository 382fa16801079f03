"""A month's statement: what it pays, what it lost, and where its bill stands."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Q
from django.http import HttpRequest, HttpResponse

from flexledger.background import kinds
from flexledger.core.calendar import date_text, london_text, parse_date
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.curtailment.models import Charges
from flexledger.curtailment.queries.statements import charges_of
from flexledger.settlement.models import AwardResult, Bill, Notification, Revision, Statement
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.losses import line_losses
from flexledger.settlement.queries.statements import Wins, results_in, statements_of, wins_by_day, wins_by_unit
from flexledger.web import downloads
from flexledger.web.times import readable
from flexledger.website.base.blocks import (
    Block,
    Buttons,
    Details,
    Figure,
    Figures,
    Link,
    Notice,
    Search,
    Table,
    Text,
    link,
    tag,
    with_note,
)
from flexledger.website.base.navigation import url_of
from flexledger.website.money import losses
from flexledger.website.money.base import InStatement, MoneyPage, in_one_line, month_name
from flexledger.website.money.bills import next_steps, stage_tag

_SHOWN = 10
_AWARD_HEADER = ["Award", "Availability", "Utilisation", "Total"]
_REMEDIES = {
    "supplier-details": "supplier-details",
    "supplier-vat-number": "supplier-details",
    "self-billing-agreement": "agreements",
    "query-open": "queries",
}
"""The page on which a provider can lift each hold on its bill."""


class StatementList(MoneyPage):
    title = "Statements"

    def blocks(self) -> Iterator[Block]:
        yield Table.paged(
            self.request,
            ["Month", "State", "Billing", "Before VAT"],
            statements_of(provider_id=self.provider_id).order_by("-month"),
            self._rows,
            left=3,
            empty="You have none yet. A statement comes on the 1st, after each month in which you have an award.",
        )

    def _rows(self, statements: list[Statement]) -> list[list[object]]:
        shown = bills.bills_of(provider_id=self.provider_id).filter(month__in=[each.month for each in statements])
        by_month = {bill.month: bill for bill in bills.with_stages(shown)}
        return [self._row(each, by_month.get(each.month)) for each in statements]

    def _row(self, statement: Statement, bill: Bill | None) -> list[object]:
        step: object = None
        if bill and bills.waits_for_own_invoice(bill, statement):
            step = "Send your invoice"
        elif bill and not bill.finalised_at:
            step = f"Due to be final at {london_text(bill.final_due_at)}"
        elif bill and bill.invoice:
            step = self.link(f"{bill.invoice.get_kind_display()} {bill.invoice}", "invoice", bill.invoice.id)
        held = f"without {count(statement.held_awards, 'held award')}" if statement.held_awards else ""
        name = self.link(month_name(statement.month), "statement", statement.month)
        return [name, stage_tag(bill), step, with_note(pounds(statement.total_pence), held)]


class _ListsAwards(InStatement):
    def award_row(self, result: AwardResult) -> list[object]:
        if result.is_held:
            return [
                with_note(self.award_link(result), in_one_line(result.hold_reason)),
                None,
                None,
                tag("Held", "warning"),
            ]
        gaps = readable(result.gaps_text) if result.missing_minutes or result.silent_share else ""
        amounts = (result.availability_pence, result.utilisation_pence, result.total_pence)
        return [with_note(self.award_link(result), gaps), *map(pounds, amounts)]


class StatementPage(_ListsAwards):
    @property
    def title(self) -> str:
        return f"Statement for {self.month.name}"

    @property
    def caption(self) -> str:
        return f"Version {self.statement.version}, issued {london_text(self.statement.issued_at)}"

    @property
    def back(self) -> str:
        return url_of("statements")

    def blocks(self) -> Iterator[Block | None]:
        statement = self.statement
        if statement.superseded_by:
            latest = url_of("statement", self.month)
            yield Notice(link("A later version has replaced this statement.", latest), tone="warning")
        yield Figures(
            [
                Figure("Total before VAT", pounds(statement.total_pence), tone="good"),
                Figure("Availability", pounds(statement.availability_pence), "For being ready"),
                Figure("Utilisation", pounds(statement.utilisation_pence), "For delivering"),
            ]
        )
        yield self._held()
        yield Buttons(
            [
                Link("Download the statement (PDF)", self.url("statement-pdf")),
                Link("See what changed in this version", self.url("statement-changes"))
                if statement.version > 1
                else None,
            ]
        )
        if not statement.superseded_by:
            yield from self._bill()
        # The rest of the page, with its deadlines, must not wait for a worker.
        if kinds.STATEMENT_PDF.is_large(statement):
            yield Buttons([Link("See what was lost, and why", self.url("statement-losses"))], title=losses.TITLE)
        else:
            yield from losses.summary(self, line_losses(results_in(statement)), all_url=self.url("statement-losses"))
        yield from self._awards()
        if not statement.superseded_by:
            yield self._charges()
        yield Buttons(
            [Link("Download the evidence (ZIP)", self.url("statement-evidence"))],
            title="Records",
            note="With the readings, baselines and terms in the evidence, an auditor can work it all out again.",
        )
        yield from self._history()

    def _held(self) -> Notice | None:
        if not (number := self.statement.held_awards):
            return None
        held = results_in(self.statement).exclude(hold_code="")[:_SHOWN]
        return Notice(
            "A held award cannot be worked out yet. It does not delay the rest, and is added once it can be.",
            bullets=[with_note(self.award_link(each), in_one_line(each.hold_reason)) for each in held]
            + ([link("See them all", self.url("statement-awards"))] if number > _SHOWN else []),
            title=f"The total leaves out {count(number, 'held award')}",
            tone="warning",
        )

    def _bill(self) -> Iterator[Block]:
        if not bills.find_bill(provider_id=self.provider_id, month=self.month):
            yield Notice("This month is not billed through the portal, so it cannot be queried or invoiced here.")
            return
        found = bills.in_full(provider_id=self.provider_id, month=self.month, now=self.now)
        yield next_steps(found, self.statement, self.now)
        if found.blockers:
            causes = [
                self.link(readable(each.cause), _REMEDIES[each.rule])
                if each.rule in _REMEDIES
                else readable(each.cause)
                for each in found.blockers
            ]
            yield Notice(bullets=causes, title="It cannot become final yet", tone="warning")
        revisions = bills.revisions_of(provider_id=self.provider_id).filter(month=str(self.month))
        if waiting := revisions.filter(state=Revision.State.WAITING).count():
            text = f"The operator has yet to decide on {count(waiting, 'change')} to this month."
            yield Notice(self.link(text, "adjustments"))
        if found.bill.finalised_at and getattr(found.bill, "has_adjustment", False):
            yield Notice(
                self.link("This month has been adjusted. See by how much, and on which invoice.", "adjustments")
            )

    def _awards(self) -> Iterator[Block]:
        own = list(results_in(self.statement).filter(award__group_ref=None)[: _SHOWN + 1])
        units = wins_by_unit(self.statement)
        if own:
            note = f"The first {_SHOWN}." if own[_SHOWN:] else "Open an award to see how it was worked out."
            yield Table(_AWARD_HEADER, [*map(self.award_row, own[:_SHOWN])], title="Awards", note=note)
        if units:
            header = ["Awards", "Held", "Minutes with no reading", "Total"]
            yield self.paged(["Unit", *header], units, lambda each: _wins_row(each.name, each), title="Won at auction")
            days = [_wins_row(date_text(parse_date(each.name)), each) for each in wins_by_day(self.statement)]
            yield Details(title="Auction wins by day", within=[Table(["Day", *header], days)])
        if units or own[_SHOWN:]:
            yield Buttons([Link("See every award", self.url("statement-awards"))])

    def _charges(self) -> Table | None:
        def row(charges: Charges) -> list[object]:
            ref = charges.connection.award.ref
            return [self.link(ref, "charges", self.month, ref), pounds(charges.total_pence)]

        table = self.paged(
            ["Connection", "You owe, before VAT"],
            charges_of(provider_id=self.provider_id, month=self.month),
            row,
            title="Curtailment charges",
            note="The operator invoices you for these separately. They are not taken off this statement.",
        )
        return table if table.rows else None

    def _history(self) -> Iterator[Block]:
        versions = statements_of(provider_id=self.provider_id, month=self.month, all_versions=True).order_by("-version")
        rows = [
            [
                link(f"Version {each.version}", f"{url_of('statement', self.month)}?version={each.version}"),
                london_text(each.issued_at),
                pounds(each.total_pence),
            ]
            for each in versions[: 5 * _SHOWN]
        ]
        if rows[1:]:
            yield Details(title="Versions", within=[Table(["Version", "Issued", "Before VAT"], rows, left=2)])
        told = Notification.objects.owned_by(self.provider_id).filter(month=str(self.month)).order_by("-id")
        if said := [with_note(readable(each.text), london_text(each.sent_at)) for each in told[: 2 * _SHOWN]]:
            yield Details(title="The latest notices about this month", bullets=said)


def _wins_row(name: str, wins: Wins) -> list[object]:
    return [name, f"{wins.awards:,}", f"{wins.held_awards:,}", f"{wins.missing_minutes:,}", pounds(wins.total_pence)]


class AwardList(_ListsAwards):
    title = "Every award"

    def blocks(self) -> Iterator[Block]:
        results = results_in(self.statement).order_by("-hold_code", "award__ref")
        # A search would lose the version.
        if not self.statement.superseded_by:
            yield Search("Find an award by its reference or its unit", self.words_asked)
        if asked := self.words_asked:
            results = results.filter(Q(award__ref__icontains=asked) | Q(award__group_ref__icontains=asked))
        yield Text("Held awards come first. Amounts are before VAT.")
        yield self.paged(_AWARD_HEADER, results, self.award_row, empty="None matches.")


class StatementPdf(InStatement):
    title = "Your statement as a PDF"

    def is_large(self) -> bool:
        return kinds.STATEMENT_PDF.is_large(self.statement)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        return downloads.statement_pdf(self.statement)


class Evidence(InStatement):
    title = "The evidence for your statement"

    def is_large(self) -> bool:
        return kinds.EVIDENCE.is_large(self.statement)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        return downloads.evidence_zip(self.statement)
