from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from django.http import Http404

from flexledger.core.calendar import Month
from flexledger.registry.provider_roles import Role
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries.statements import results_in, statement_of
from flexledger.web.times import readable
from flexledger.website.base.blocks import Table, link
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page


def month_in_address(text: str) -> Month:
    try:
        return Month.parse(text)
    except ValueError:
        raise Http404 from None


def month_name(month: str | None) -> str | None:
    return Month.parse(month).name if month else None


def in_one_line(reason: str) -> str:
    """A hold can have several causes, each on its own line."""
    return ". ".join(readable(reason).splitlines())


class MoneyPage(Page):
    roles: tuple[Role, ...] = (Role.FINANCE,)

    @property
    def version_asked(self) -> dict[str, int]:
        if not (text := self.request.GET.get("version")):
            return {}
        if not (text.isascii() and text.isdecimal() and len(text) < 7):
            raise Http404
        return {"version": int(text)}

    def paged(
        self, header: Sequence[str], records: Any, row: Callable[[Any], Sequence[object]], **options: Any
    ) -> Table:
        return Table.paged(self.request, header, records, lambda some: [*map(row, some)], **options)


class InStatement(MoneyPage):
    tab = "statements"

    @cached_property
    def month(self) -> Month:
        return month_in_address(self.kwargs["month"])

    @cached_property
    def statement(self) -> Statement:
        return statement_of(provider_id=self.provider_id, month=self.month, **self.version_asked)

    @cached_property
    def result(self) -> AwardResult:
        if found := results_in(self.statement).filter(award__ref=self.kwargs["ref"]).first():
            return found
        raise Http404

    @property
    def caption(self) -> str:
        replaced = f", version {self.statement.version}, since replaced" if self.statement.superseded_by else ""
        return f"Statement for {self.month.name}{replaced}"

    @property
    def back(self) -> str:
        return self.url("statement")

    def url(self, name: str, *arguments: object) -> str:
        """Of another page about this version of the statement."""
        version = f"?version={self.statement.version}" if self.statement.superseded_by else ""
        return url_of(name, self.month, *arguments) + version

    def award_link(self, result: AwardResult) -> str:
        return link(result.award.ref, self.url("statement-award", result.award.ref))
