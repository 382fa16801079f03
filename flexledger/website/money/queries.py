"""Querying a statement, and the conversation that follows."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import london_text
from flexledger.settlement.models import Bill, Query
from flexledger.settlement.operations import billing_queries
from flexledger.settlement.queries import bills
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Text, Tone, tag
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.money.base import InStatement, MoneyPage

_TONES: dict[str, Tone] = {Query.State.OPEN: "info", Query.State.RESOLVED: "good", Query.State.WITHDRAWN: "plain"}


def _state(query: Query) -> str:
    return tag(query.get_state_display(), _TONES[query.state])


class _AboutQueries(MoneyPage):
    tab = "queries"

    @property
    def queries(self) -> QuerySet[Query]:
        return Query.objects.owned_by(self.provider_id).select_related("bill", "award")

    @cached_property
    def query(self) -> Query:
        return get_object_or_404(self.queries, id=self.kwargs["id"])


class QueryList(_AboutQueries):
    title = "Queries"

    def blocks(self) -> Iterator[Block]:
        yield Text("If a statement looks wrong, query it before it becomes final. An open query holds its invoice.")
        still_open = bills.statements_to_check(provider_id=self.provider_id)
        yield Buttons([self.button(f"Query {each.month.name}", "new-query", each.month) for each in still_open])
        yield self.paged(
            ["Query", "Statement", "Raised", "State"],
            self.queries.order_by("-id"),
            lambda row: [
                self.link(f"Query {row.id}", "query", row.id),
                row.bill.period.name,
                f"{london_text(row.raised_at)}, by {'you' if row.is_from_provider else 'the operator'}",
                _state(row),
            ],
            left=4,
            empty="You have had no query.",
        )


class QueryForm(QuestionForm):
    text = ParsedField(
        billing_queries.Message,
        label="What do you think is wrong?",
        help_text="Say which day or event it is about, and what you expected.",
        widget=forms.Textarea,
    )


class RaiseQuery(FormPage, InStatement):
    title, submit = "Raise a query", "Send this query"
    form_class = QueryForm

    @cached_property
    def bill(self) -> Bill:
        return bills.bill_of(provider_id=self.provider_id, month=self.month)

    @property
    def award_ref(self) -> str:
        return self.result.award.ref if "ref" in self.kwargs else ""

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        """A form that is sent too late is shown again as it was typed."""
        if self.bill.finalised_at:
            text = "This statement is final, so it cannot be queried. Ask the operator for an adjustment."
            return self.render([Notice(text, tone="warning")])
        return super().get(request, **route)

    def blocks(self) -> Iterator[Block]:
        about = f"This is about award {self.award_ref}. " if self.award_ref else ""
        yield Text(f"{about}The whole month's invoice waits until the operator resolves the query, or you withdraw it.")

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        yield Facts([("Statement", self.month.name), ("Award", self.award_ref or None), ("Query", values["text"])])
        yield Notice("Nothing is invoiced for this month while the query is open.")

    def act(self, values: dict[str, Any]) -> Done:
        query = billing_queries.raise_query(bill=self.bill, text=values["text"], award=self.award_ref, **self.stamp)
        return Done("Your query has been sent.", url_of("query", query.id))


class ReplyForm(QuestionForm):
    text = ParsedField(billing_queries.Message, label="Add a message", widget=forms.Textarea)


class QueryPage(FormPage, _AboutQueries):
    form_class, submit = ReplyForm, "Send the message"

    @property
    def title(self) -> str:
        return f"Query {self.query.id}"

    @property
    def back(self) -> str:
        return url_of("queries")

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        return super().get(request, **route) if self.query.state == Query.State.OPEN else self.render(self.blocks())

    def blocks(self) -> Iterator[Block]:
        query, award = self.query, self.query.award
        yield Facts(
            [
                ("Statement", self.link(query.bill.period.name, "statement", query.bill.month)),
                ("Award", award and self.link(award.ref, "statement-award", query.bill.month, award.ref)),
                ("State", _state(query)),
            ]
        )
        for message in query.messages.select_related("body").order_by("id"):
            who = "Your company" if message.is_from_provider else "The operator"
            title, text = f"{who}, {london_text(message.sent_at)}", message.body.text or "This message was erased."
            yield Notice(text, title=title, tone="plain" if message.is_from_provider else "info")

    def after_form(self) -> Iterator[Block]:
        if self.query.is_from_provider and self.query.state == Query.State.OPEN:
            yield Buttons([self.button("Withdraw the query", "withdraw-query", self.query.id)])

    def act(self, values: dict[str, Any]) -> Done:
        billing_queries.add_message(query=self.query, text=values["text"], **self.stamp)
        return Done("Your message has been sent.", url_of("query", self.query.id))


class WithdrawQuery(FormPage, _AboutQueries):
    submit, is_dangerous = "Withdraw it", True

    @property
    def title(self) -> str:
        return f"Withdraw query {self.query.id}"

    @property
    def back(self) -> str:
        return url_of("query", self.query.id)

    def blocks(self) -> Iterator[Block]:
        yield Text(
            f"It will no longer hold the invoice for {self.query.bill.period.name}. If the time for queries has run "
            "out, the statement may become final at once, and you cannot then query it again."
        )

    def act(self, values: dict[str, Any]) -> Done:
        billing_queries.close_query(query=self.query, text="Withdrawn.", **self.stamp)
        return Done("The query has been withdrawn.", self.back)
